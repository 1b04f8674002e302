import { z } from 'zod';
import type { ApiKey, NewApiKey } from '../api-keys/api-key.js';
import type { ImportedKey } from '../api-keys/store.js';
import type { Resources } from '../clients/resources.js';
import { lifetime } from '../config/api-key-schema.js';
import { listProblems } from '../config/setup-error.js';
import { suggest } from '../config/suggest.js';
import { duration, scopeList, text } from '../config/values.js';
import { hashFault } from '../crypto/foreign-hash.js';
import { Refusal } from '../http/refusal.js';
import type { User } from '../users/user.js';
import { invalid, notFound, type OperationNeeds, operation } from './operation.js';

const userId = z.union([text, z.int().transform(String)], 'must be a text or a whole number');

/** An app names a user by `userId`. People type `user`, which may also be an email or a username. */
const owner = { userId: userId.optional(), user: userId.optional() };
type Owner = { userId?: string; user?: string };

const description = {
  ...owner,
  name: text.max(100).default('API key'),
  scopes: scopeList.default([]),
  resource: text.optional(),
};

export const createApiKey = operation(
  z.strictObject({ ...description, expiresIn: lifetime.optional() }),
  async (needs, { name, scopes, resource, expiresIn = needs.settings.apiKeys.ttl, ...who }): Promise<NewApiKey> => {
    const user = await findOwner(needs, who);
    if (user.active === false) throw invalid('That account is switched off, so its keys would not work.');
    return needs.apiKeys.create({ userId: user.id, name, ...accessOf(needs.resources, scopes, resource) }, expiresIn);
  },
);

export const listApiKeys = operation(
  z.strictObject(owner),
  async (needs, who): Promise<ApiKey[]> => needs.apiKeys.list(who.user ? (await findOwner(needs, who)).id : who.userId),
);

export const revokeApiKey = operation(
  z.strictObject({ id: text, userId: owner.userId }),
  async ({ apiKeys }, { id, userId }): Promise<ApiKey> =>
    (await apiKeys.revoke(id, userId)) ??
    Promise.reject(notFound('No API key has that id. List the keys to see their ids.')),
);

export const rollApiKey = operation(
  z.strictObject({ id: text, userId: owner.userId, overlap: duration(0).prefault('24h') }),
  async ({ apiKeys }, { id, userId, overlap }): Promise<NewApiKey> =>
    (await apiKeys.roll(id, userId, overlap)) ??
    Promise.reject(notFound('No API key has that id, or it has expired or been rolled already. Create a new one.')),
);

const importedKey = z.strictObject({
  ...description,
  identifier: text.trim(),
  hash: z.string().trim(),
  expiresAt: z.iso
    .datetime({ offset: true, error: 'must be a time with its zone, such as 2030-01-31T12:00:00Z' })
    .nullish(),
});

export const importApiKeys = operation(
  z.strictObject({ keys: z.array(importedKey) }),
  async (needs, { keys }): Promise<{ imported: number; skipped: number }> => {
    const problems: string[] = [];
    const checked = new Map<string, ImportedKey>();
    for (const [index, key] of keys.entries()) {
      try {
        if (checked.has(key.identifier)) throw invalid('An earlier key has the same identifier.');
        checked.set(key.identifier, await toImportedKey(needs, key));
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        problems.push(`keys[${index}]: ${error.message}`);
      }
    }
    const { imported, taken } =
      problems.length > 0 ? { imported: 0, taken: [] } : await needs.apiKeys.import([...checked.values()]);
    problems.push(...taken.map((id) => `The identifier ${id} belongs to another user's key.`));
    if (problems.length > 0) throw invalid(listProblems('Nothing was imported:', problems).message);
    return { imported, skipped: keys.length - imported };
  },
);

async function toImportedKey(needs: OperationNeeds, key: z.output<typeof importedKey>): Promise<ImportedKey> {
  const { apiKeys } = needs.settings;
  if (![apiKeys, ...apiKeys.fallbacks].some(({ identifierLength }) => identifierLength === key.identifier.length)) {
    throw invalid('No format has an identifier of that length. Add the old format to apiKeys.fallbacks.');
  }
  const fault = hashFault(key.hash);
  if (fault) throw invalid(`The hash is ${fault}.`);
  const { id } = await findOwner(needs, key);
  const access = accessOf(needs.resources, key.scopes, key.resource);
  return {
    id: key.identifier,
    hash: key.hash,
    userId: id,
    name: key.name,
    ...access,
    expiresAt: key.expiresAt ?? null,
  };
}

async function findOwner({ users, clients }: OperationNeeds, { userId, user: typed }: Owner): Promise<User> {
  const name = userId ?? typed;
  if (!name || (userId && typed)) throw invalid('Name the owner, with either user or userId.');
  const [byId, byIdentity] = [await users.find(name), typed ? await users.findByIdentity(typed) : undefined];
  if (byId && byIdentity && byId.id !== byIdentity.id)
    throw invalid(`${name} is one user's id and another's name. Use the other of the two.`);
  const user = byId ?? byIdentity;
  if (!user) throw notFound(`The user source has no user ${name}.`);
  if (await clients.find(user.id))
    throw invalid("The user's id is also a client's id, which an API could not tell apart.");
  return user;
}

/** A key is for one resource: the one that is named, or else the default or only one that has all of its scopes. */
function accessOf(resources: Resources, asked: string[], named?: string): Pick<ApiKey, 'resource' | 'scopes'> {
  const scopes = [...new Set(asked)];
  const declared = resources.all.flatMap((resource) => [...resource.scopes.keys()]);
  const unknown = scopes.find((scope) => !declared.includes(scope));
  if (unknown) throw invalid(`No resource declares the scope ${unknown}.${suggest(unknown, declared)}`);

  const target = named === undefined ? undefined : resources.find(named);
  if (named !== undefined && !target) throw invalid(`There is no resource ${named}.`);
  const fitting = (target ? [target] : resources.all).filter((resource) =>
    scopes.every((scope) => resource.scopes.has(scope)),
  );
  const [resource, another] = fitting.includes(resources.fallback) ? [resources.fallback] : fitting;
  if (!resource) throw invalid('A key is for one resource, and these scopes are not all of it. Make a key for each.');
  if (another) throw invalid('Several resources have these scopes. Name one as the resource.');
  return { resource: resource.id, scopes };
}
