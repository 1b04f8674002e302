import { z } from 'zod';
import type { ApiKey, NewApiKey } from '../api-keys/api-key.js';
import { parseKey } from '../api-keys/format.js';
import { lifetime } from '../config/api-key-schema.js';
import { duration, text } from '../config/values.js';
import { accessOf, description, findOwner, findUser, noSuchUser, owner } from './key-description.js';
import { invalid, notFound, operation } from './operation.js';

export const createApiKey = operation(
  z.strictObject({ ...description, expiresIn: lifetime.optional() }),
  async (needs, { name, scopes, resource, expiresIn = needs.settings.apiKeys.ttl, ...who }): Promise<NewApiKey> => {
    const access = accessOf(needs.resources, scopes, resource);
    const { id, active, vouched } = await findOwner(needs, who);
    if (active === false) throw invalid('That account is switched off, so its keys would not work.');
    return needs.apiKeys.create({ userId: id, vouched, name, ...access }, expiresIn);
  },
);

export const listApiKeys = operation(z.strictObject(owner), async (needs, who): Promise<ApiKey[]> => {
  if (!who.user) return needs.apiKeys.list(who.userId);
  const user = await findUser(needs, who);
  // An owner whom the source has dropped, or never knew, is still found by their id.
  const keys = await needs.apiKeys.list(user?.id ?? who.user);
  if (!user && keys.length === 0) throw noSuchUser(who);
  return keys;
});

export const revokeApiKey = operation(
  z.strictObject({ id: text, userId: owner.userId }),
  async ({ apiKeys, settings }, { id, userId }): Promise<ApiKey> => {
    // Whoever finds a leaked key has the whole of it.
    const readings = parseKey(id, [settings.apiKeys, ...settings.apiKeys.fallbacks]);
    for (const identifier of [id, ...readings.map((parts) => parts.identifier)]) {
      const revoked = await apiKeys.revoke(identifier, userId);
      if (revoked) return revoked;
    }
    throw notFound('No API key has that id, or it is revoked already. List the keys to see their ids.');
  },
);

export const rollApiKey = operation(
  z.strictObject({ id: text, userId: owner.userId, overlap: duration(0).prefault('24h') }),
  async ({ apiKeys }, { id, userId, overlap }): Promise<NewApiKey> =>
    (await apiKeys.roll(id, userId, overlap)) ??
    Promise.reject(notFound('No API key has that id, or it has expired or been rolled already. Create a new one.')),
);
