// A user's own API keys. The owner in every operation is the signed-in user, whatever the form says.
import type { Context } from 'koa';
import type { ApiKey, NewApiKey } from '../../api-keys/api-key.js';
import { describeScope } from '../../clients/resources.js';
import { phrase } from '../../http/phrase.js';
import type { Route } from '../../http/routes.js';
import type { Services } from '../services.js';
import { signInOf } from '../sign-in/dispatcher.js';
import { actorOf, formPage, GONE, type Reply, unlessMissing } from './form-page.js';
import { isOffered, offeredApis, offeredLifetimes, readWish } from './key-choices.js';
import { backTo } from './page.js';

export async function keysOf({ apiKeys }: Services, userId: string): Promise<ApiKey[]> {
  return (await apiKeys.list({ userId, limit: 500 })).items;
}

export function apiKeysRoute(services: Services): Route {
  const { perform, resources } = services;
  const { perUser } = services.settings.account.apiKeys;
  const full: Reply = { status: 409, errors: { form: phrase('account.keys.full', { count: perUser }) } };

  /** Counts again afterwards, so that forms sent in parallel cannot pass the limit together. */
  async function upTo(most: number, userId: string, make: () => Promise<NewApiKey | undefined>): Promise<Reply> {
    if ((await keysOf(services, userId)).length >= most) return full;
    const made = await make();
    if (!made) return { status: 409, errors: { form: phrase('account.keys.rollRefused') } };
    if ((await keysOf(services, userId)).length <= most) return { shown: { made } };
    await services.apiKeys.revoke(made.id, userId);
    return full;
  }

  async function submit(ctx: Context, form: URLSearchParams): Promise<Reply | undefined> {
    const [actor, userId] = [actorOf(ctx), signInOf(ctx).user.id];
    const id = form.get('revoke') ?? form.get('roll');
    if (id === null) {
      const { wish, errors } = readWish(services, form);
      return errors ? { errors } : upTo(perUser, userId, () => perform(actor, 'api-keys create', { ...wish, userId }));
    }

    const key = (await keysOf(services, userId)).find((each) => each.id === id);
    if (!key) return GONE;
    if (form.has('revoke')) {
      await perform(actor, 'api-keys revoke', { id, userId }).catch(unlessMissing);
      return void backTo(services, ctx, 'account.keys', 'account.keys.revoked');
    }
    // There is room for each key beside its successor. One that only an operator could make is theirs to replace.
    const reply = await upTo(2 * perUser, userId, async () =>
      isOffered(services, key) ? perform(actor, 'api-keys roll', { id, userId }).catch(unlessMissing) : undefined,
    );
    return { ...reply, shown: { ...reply.shown, wasRolled: true } };
  }

  function describeKey(key: ApiKey): object {
    const api = resources.find(key.resource);
    const isExpired = key.expiresAt !== null && Date.parse(key.expiresAt) <= Date.now();
    const permissions = key.scopes.map((scope) => describeScope(scope, api ? [api] : []));
    return { ...key, permissions, isExpired, mayRoll: !isExpired && isOffered(services, key) };
  }

  return formPage(services, {
    name: 'account.keys',
    path: '/api-keys',
    view: 'account/api-keys',
    fresh: true,
    isFor: () => offeredApis(services).length > 0,
    data: async (ctx) => ({
      title: phrase('account.keys.title'),
      keys: (await keysOf(services, signInOf(ctx).user.id)).map(describeKey),
      apis: offeredApis(services),
      lifetimes: offeredLifetimes(services),
      perUser,
    }),
    submit,
  });
}
