// A user's own API keys. The owner in every operation is the signed-in user, whatever the form says.

import type { Context } from 'koa';
import { describeScope } from '../../core/resources/resources.js';
import type { Queryable, Transaction } from '../../platform/database/database.js';
import { conflict } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { type AccountDeps, actorOf, backTo, formPage, GONE, type Reply, unlessMissing } from '../account/index.js';
import { signInOf } from '../login/index.js';
import type { ApiKey } from './api-key.js';
import { isOffered, offeredApis, offeredLifetimes, readWish } from './key-choices.js';
import { countApiKeys, listApiKeys } from './store.js';

const NOT_ROLLED: Reply = { status: 409, errors: { form: phrase('account.keys.rollRefused') } };

export async function keysOf({ database }: { database: Queryable }, userId: string): Promise<ApiKey[]> {
  return (await listApiKeys(database, { userId, limit: 500 })).items;
}

export function apiKeysRoute(deps: AccountDeps): Route {
  const { perform, resources } = deps;
  const { perUser } = deps.settings.account.apiKeys;
  const full: Reply = { status: 409, errors: { form: phrase('account.keys.full', { count: perUser }) } };

  /** Counts in the transaction of the new key, so that forms sent in parallel cannot pass the limit together. */
  async function upTo(
    most: number,
    ctx: Context,
    name: 'api-keys create' | 'api-keys roll',
    input: object,
  ): Promise<Reply> {
    const userId = signInOf(ctx).user.id;
    const tooMany = conflict('The user has too many API keys.');
    async function alongside(transaction: Transaction): Promise<void> {
      if ((await countApiKeys(transaction, userId)) > most) throw tooMany;
    }
    try {
      return { shown: { made: await perform(actorOf(deps, ctx), name, { ...input, userId }, { alongside }) } };
    } catch (error) {
      if (error === tooMany) return full;
      return unlessMissing(error) ?? NOT_ROLLED;
    }
  }

  async function submit(ctx: Context, form: URLSearchParams): Promise<Reply | undefined> {
    const [actor, userId] = [actorOf(deps, ctx), signInOf(ctx).user.id];
    const id = form.get('revoke') ?? form.get('roll');
    if (id === null) {
      const { wish, errors } = readWish(deps, form);
      return errors ? { errors } : upTo(perUser, ctx, 'api-keys create', wish);
    }

    const key = (await keysOf(deps, userId)).find((each) => each.id === id);
    if (!key) return GONE;
    if (form.has('revoke')) {
      await perform(actor, 'api-keys revoke', { id, userId }).catch(unlessMissing);
      return void backTo(deps, ctx, 'account.keys', 'account.keys.revoked');
    }
    // There is room for each key beside its successor. One that only an operator could make is theirs to replace.
    const reply = isOffered(deps, key) ? await upTo(2 * perUser, ctx, 'api-keys roll', { id }) : NOT_ROLLED;
    return { ...reply, shown: { ...reply.shown, wasRolled: true } };
  }

  function describeKey(key: ApiKey): object {
    const api = resources.find(key.resource);
    const isExpired = key.expiresAt !== null && Date.parse(key.expiresAt) <= Date.now();
    const permissions = key.scopes.map((scope) => describeScope(scope, api ? [api] : []));
    return { ...key, permissions, isExpired, mayRoll: !isExpired && isOffered(deps, key) };
  }

  return formPage(deps, {
    name: 'account.keys',
    path: '/api-keys',
    view: 'account/api-keys',
    fresh: true,
    isFor: () => offeredApis(deps).length > 0,
    data: async (ctx) => ({
      title: phrase('account.keys.title'),
      keys: (await keysOf(deps, signInOf(ctx).user.id)).map(describeKey),
      apis: offeredApis(deps),
      lifetimes: offeredLifetimes(deps),
      perUser,
    }),
    submit,
  });
}
