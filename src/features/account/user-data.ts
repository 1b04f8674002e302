// A user's data: to take along, or to delete.

import type { Context } from 'koa';
import { standardDetails } from '../../core/grants/claims.js';
import { identityKey, identityOf } from '../../core/users/user.js';
import type { Services } from '../../modules/services.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { keysOf } from '../api-keys/account-page.js';
import { signInOf } from '../login/dispatcher.js';
import { activityOf } from './activity.js';
import { actorOf, announceChange, changeAccount } from './change.js';
import { connectedApps } from './connected-apps.js';
import { formPage, noSuchPage, type Reply } from './form-page.js';
import { sessionsOf } from './sessions.js';
import { storedUserOf } from './stored-user.js';

const MAX_ACTIVITY = 10_000;

/** By the code with which `users delete` refuses. */
const OBSTACLES = new Map([
  ['last_admin', phrase('account.delete.lastAdmin')],
  ['conflict', phrase('account.delete.declared')],
]);

export function userDataRoute(services: Services): Route {
  const mayDelete = async (ctx: Context): Promise<boolean> =>
    services.settings.account.allowDeletion && Boolean(await storedUserOf(services, ctx));

  return formPage(services, {
    name: 'account.data',
    path: '/data',
    view: 'account/user-data',
    fresh: true,
    data: async (ctx) => ({ title: phrase('account.data.title'), mayDelete: await mayDelete(ctx) }),
    async submit(ctx, form) {
      if (!form.has('confirmation')) return download(services, ctx);
      if (!(await mayDelete(ctx))) throw noSuchPage(services);
      return deleteAccount(services, ctx, form.get('confirmation') ?? '');
    },
  });
}

async function download(services: Services, ctx: Context): Promise<undefined> {
  const { user } = signInOf(ctx);
  const { id, email, emailVerified, username, name, roles } = user;
  const { say } = services.web.pages.translator(ctx);
  const { items: activity } = await activityOf(services, id, { limit: MAX_ACTIVITY });
  const createdAt = (await storedUserOf(services, ctx))?.createdAt;
  const data: Record<string, unknown> = {
    issuer: services.issuer,
    exportedAt: new Date().toISOString(),
    // Only the standard claims: the other details are the operator's, and could hold anything.
    profile: { id, email, emailVerified, username, name, roles, details: standardDetails(user), createdAt },
    sessions: await sessionsOf(services, id),
    connectedApps: await connectedApps(services, ctx),
    apiKeys: await keysOf(services, id),
    activity: activity.map((happening) => ({ ...happening, text: say(happening.text) })),
  };
  for (const part of services.contributions.userData) data[part.name] = await part.read(id);

  await changeAccount(services, ctx, (_transaction, announce) => announce('data_downloaded'));
  ctx.attachment('account.json');
  ctx.set({ 'Cache-Control': 'no-store', 'X-Content-Type-Options': 'nosniff' });
  ctx.body = `${JSON.stringify(data, null, 2)}\n`;
}

async function deleteAccount(services: Services, ctx: Context, typed: string): Promise<Reply | undefined> {
  const { user } = signInOf(ctx);
  const identity = identityOf(user);
  if (identityKey(typed) !== identityKey(identity))
    return { errors: { confirmation: phrase('account.delete.mismatch', { identity }) } };
  try {
    await services.perform(
      actorOf(services, ctx),
      'users delete',
      { user: user.id },
      { alongside: (transaction) => announceChange(services, ctx, transaction, user, 'deleted') },
    );
  } catch (error) {
    const obstacle = error instanceof Refusal && OBSTACLES.get(error.code);
    if (!obstacle) throw error;
    return { status: 409, errors: { form: obstacle } };
  }
  await services.logout(ctx);
  return void services.render(ctx, 'account/deleted', { title: phrase('account.delete.done') });
}
