// What a user may ask of a key of their own.

import type { Resource } from '../../core/resources/resources.js';
import { type Phrase, phrase } from '../../platform/i18n/phrase.js';
import type { AccountDeps, Reply } from '../account/index.js';
import type { ApiKey } from './api-key.js';
import { description } from './key-description.js';

const DAY = 86_400;
const USUAL_LIFETIMES = [7 * DAY, 30 * DAY, 90 * DAY, 365 * DAY];

interface Wish extends Pick<ApiKey, 'name' | 'resource' | 'scopes'> {
  expiresIn: string;
}

/** The resources that can check a key, each with those of its scopes that the operator leaves to users. */
export function offeredApis({ settings, resources }: AccountDeps): Resource[] {
  const isOffered = ([scope]: [string, string]): boolean => settings.account.apiKeys.scopes.includes(scope);
  return resources.all
    .map((resource) => ({ ...resource, scopes: new Map([...resource.scopes].filter(isOffered)) }))
    .filter(({ introspectors, scopes }) => introspectors.length > 0 && scopes.size > 0);
}

export function isOffered(deps: AccountDeps, { resource, scopes }: Pick<ApiKey, 'resource' | 'scopes'>): boolean {
  const api = offeredApis(deps).find(({ id }) => id === resource);
  return api !== undefined && scopes.every((scope) => api.scopes.has(scope));
}

/** The shortest first, and none longer than `apiKeys.ttl`. */
export function offeredLifetimes({ settings }: AccountDeps): { value: string; label: Phrase }[] {
  const { ttl } = settings.apiKeys;
  return [...USUAL_LIFETIMES.filter((seconds) => ttl === null || seconds < ttl), ttl].map((seconds) => {
    if (seconds === null) return { value: 'never', label: phrase('account.keys.never') };
    const [unit, size] = seconds % DAY === 0 ? ['days', DAY] : ['minutes', 60];
    return { value: String(seconds), label: phrase(`account.keys.${unit}`, { count: Math.ceil(seconds / size) }) };
  });
}

/** A ticked box has a scope and its resource, with a space between, since two APIs can share a scope's name. */
export function readWish(deps: AccountDeps, form: URLSearchParams): { wish: Wish; errors: Reply['errors'] } {
  const ticked = form.getAll('scope').map((value) => value.split(' '));
  const [resource = '', another] = new Set(ticked.map(([, id]) => id));
  const wish = {
    name: form.get('name')?.trim() ?? '',
    resource,
    scopes: ticked.map(([scope = '']) => scope),
    expiresIn: form.get('expiresIn') ?? '',
  };
  const errors: Reply['errors'] = {};
  if (!description.name.safeParse(wish.name).success) errors.name = phrase('account.keys.nameInvalid');
  if (another !== undefined) errors.scope = phrase('account.keys.oneApi');
  else if (!isOffered(deps, wish)) errors.scope = phrase('account.keys.scopesMissing');
  if (!offeredLifetimes(deps).some(({ value }) => value === wish.expiresIn))
    errors.expiresIn = phrase('account.keys.expiryMissing');
  return { wish, errors: Object.keys(errors).length > 0 ? errors : undefined };
}
