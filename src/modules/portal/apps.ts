// A developer's apps. The owner is always the signed-in user.
import type { Context } from 'koa';
import { type Client, toClient } from '../../clients/client.js';
import { listOwned } from '../../clients/owned.js';
import { actorOf } from '../account/form-page.js';
import type { Services } from '../services.js';
import { signInOf } from '../sign-in/dispatcher.js';
import type { Description } from './description.js';

export interface App extends Client {
  state: 'disabled' | 'approved' | 'waiting' | 'unverified';
}

export function isDeveloper({ settings: { portal } }: Services, ctx: Context): boolean {
  const { roles = [] } = signInOf(ctx).user;
  return portal.enabled && (portal.roles?.some((role) => roles.includes(role)) ?? true);
}

export async function appsOf({ database, settings }: Services, userId: string): Promise<App[]> {
  const clients = (await listOwned(database, userId)).map((record) => toClient(record, settings));
  return clients.map((client) => ({ ...client, state: stateOf(client) }));
}

function stateOf({ metadata, verified, isOn }: Client): App['state'] {
  if (metadata.disabled) return 'disabled';
  if (verified) return 'approved';
  return isOn ? 'unverified' : 'waiting';
}

interface Change {
  action: 'clients create' | 'clients update';
  clientId: string;
  details: Description;
}

/** As `perform` does, for the two changes whose operations would let a developer say too much. False if it was refused. */
export async function audited(
  { audit, changes }: Services,
  ctx: Context,
  change: Change,
  make: () => Promise<boolean>,
): Promise<boolean> {
  const { name: actor, via, address, userId } = actorOf(ctx);
  const complete = await audit.log.begin({ ...change, actor, via, address, userId });
  const isDone = await make().catch(async (error) => {
    await complete('failed', {});
    throw error;
  });
  await complete(isDone ? 'done' : 'refused', {});
  await changes.catchUp();
  return isDone;
}
