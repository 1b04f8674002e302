// A developer's apps. The owner is always the signed-in user.

import { type Client, toClient } from '../../core/clients/client.js';
import { listOwned } from '../../core/clients/owned.js';
import type { User } from '../../core/users/user.js';
import type { AccountDeps } from '../account/index.js';

export interface App extends Client {
  state: 'disabled' | 'approved' | 'waiting' | 'unverified';
}

export function isDeveloper({ settings: { portal } }: AccountDeps, { roles = [] }: User): boolean {
  return portal.enabled && (portal.roles?.some((role) => roles.includes(role)) ?? true);
}

export async function appsOf(
  { database, settings }: Pick<AccountDeps, 'database' | 'settings'>,
  userId: string,
): Promise<App[]> {
  const clients = (await listOwned(database, userId)).map((record) => toClient(record, settings));
  return clients.map((client) => ({ ...client, state: stateOf(client) }));
}

function stateOf({ metadata, verified, isOn }: Client): App['state'] {
  if (metadata.disabled) return 'disabled';
  if (verified) return 'approved';
  return isOn ? 'unverified' : 'waiting';
}
