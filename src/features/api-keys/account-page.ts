// The page for a user's own API keys. The owner in every operation is the signed-in user, whatever the form says.

import type { Context } from 'koa';
import { describeScope, type Resource } from '../../core/resources/resources.js';
import type { Queryable, Transaction } from '../../platform/database/database.js';
import { conflict } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { type Phrase, phrase } from '../../platform/i18n/phrase.js';
import { actorOf, formPage, GONE, type Reply, redirectWithNotice, unlessMissing } from '../account/index.js';
import { signInOf } from '../login/index.js';
import type { ApiKeyDeps } from './index.js';
import { description } from './key-fields.js';
import { type ApiKey, countApiKeys, listApiKeys } from './store.js';

const NOT_ROLLED: Reply = { status: 409, errors: { form: phrase('account.keys.rollRefused') } };

export async function keysOf({ database }: { database: Queryable }, userId: string): Promise<ApiKey[]> {
  return (await listApiKeys(database, { userId, limit: 500 })).items;
}

export function apiKeysRoute(deps: ApiKeyDeps): Route {
  const { perform, resources } = deps;
  const { perUser } = deps.settings.account.apiKeys;
  const full: Reply = { status: 409, errors: { form: phrase('account.keys.full', { count: perUser }) } };

  /** Counts in the transaction of the new key, so that forms sent in parallel cannot pass the limit together. */
  async function performWithinLimit(
    limit: number,
    ctx: Context,
    name: 'api-keys create' | 'api-keys roll',
    input: object,
  ): Promise<Reply> {
    const userId = signInOf(ctx).user.id;
    const tooMany = conflict('The user has too many API keys.');
    async function alongside(transaction: Transaction): Promise<void> {
      if ((await countApiKeys(transaction, userId)) > limit) throw tooMany;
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
      const { request, errors } = readKeyRequest(deps, form);
      return errors ? { errors } : performWithinLimit(perUser, ctx, 'api-keys create', request);
    }

    const key = (await keysOf(deps, userId)).find((each) => each.id === id);
    if (!key) return GONE;
    if (form.has('revoke')) {
      await perform(actor, 'api-keys revoke', { id, userId }).catch(unlessMissing);
      return redirectWithNotice(deps, ctx, 'account.keys', 'account.keys.revoked');
    }
    // The limit is doubled so that each key can overlap with its successor. A key with scopes that users are not
    // offered can be rolled only by an operator.
    const reply = isOffered(deps, key)
      ? await performWithinLimit(2 * perUser, ctx, 'api-keys roll', { id })
      : NOT_ROLLED;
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

const DAY = 86_400;
const USUAL_LIFETIMES = [7 * DAY, 30 * DAY, 90 * DAY, 365 * DAY];

interface KeyRequest extends Pick<ApiKey, 'name' | 'resource' | 'scopes'> {
  expiresIn: string;
}

/** Lists the resources that can introspect a key, each with the scopes that the operator offers to users. */
export function offeredApis({ settings, resources }: ApiKeyDeps): Resource[] {
  const isOffered = ([scope]: [string, string]): boolean => settings.account.apiKeys.scopes.includes(scope);
  return resources.all
    .map((resource) => ({ ...resource, scopes: new Map([...resource.scopes].filter(isOffered)) }))
    .filter(({ introspectors, scopes }) => introspectors.length > 0 && scopes.size > 0);
}

function isOffered(deps: ApiKeyDeps, { resource, scopes }: Pick<ApiKey, 'resource' | 'scopes'>): boolean {
  const api = offeredApis(deps).find(({ id }) => id === resource);
  return api !== undefined && scopes.every((scope) => api.scopes.has(scope));
}

/** Lists the lifetimes that a user may choose, the shortest first. None is longer than `apiKeys.ttl`. */
function offeredLifetimes({ settings }: ApiKeyDeps): { value: string; label: Phrase }[] {
  const { ttl } = settings.apiKeys;
  return [...USUAL_LIFETIMES.filter((seconds) => ttl === null || seconds < ttl), ttl].map((seconds) => {
    if (seconds === null) return { value: 'never', label: phrase('account.keys.never') };
    const [unit, size] = seconds % DAY === 0 ? ['days', DAY] : ['minutes', 60];
    return { value: String(seconds), label: phrase(`account.keys.${unit}`, { count: Math.ceil(seconds / size) }) };
  });
}

/** A checkbox's value is a scope, a space and its resource, because two APIs can have a scope of the same name. */
function readKeyRequest(deps: ApiKeyDeps, form: URLSearchParams): { request: KeyRequest; errors: Reply['errors'] } {
  const checked = form.getAll('scope').map((value) => value.split(' '));
  const [resource = '', another] = new Set(checked.map(([, id]) => id));
  const request = {
    name: form.get('name')?.trim() ?? '',
    resource,
    scopes: checked.map(([scope = '']) => scope),
    expiresIn: form.get('expiresIn') ?? '',
  };
  const errors: Reply['errors'] = {};
  if (!description.name.safeParse(request.name).success) errors.name = phrase('account.keys.nameInvalid');
  if (another !== undefined) errors.scope = phrase('account.keys.oneApi');
  else if (!isOffered(deps, request)) errors.scope = phrase('account.keys.scopesMissing');
  if (!offeredLifetimes(deps).some(({ value }) => value === request.expiresIn))
    errors.expiresIn = phrase('account.keys.expiryMissing');
  return { request, errors: Object.keys(errors).length > 0 ? errors : undefined };
}
