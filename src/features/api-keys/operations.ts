import { z } from 'zod';
import type { AuditNote } from '../../core/audit/log.js';
import { invalid, listing, notFound, operation, pageOf } from '../../core/operations/operation.js';
import { lookUpUser, noSuchUser } from '../../core/users/lookup.js';
import { duration, lifetime, text } from '../../platform/settings/values.js';
import { type Columns, formatItems, listView, shownOnce } from '../../platform/terminal/table.js';
import { parseKey } from './format.js';
import { importApiKeys } from './import.js';
import { accessOf, description, findOwner, owner } from './key-fields.js';
import { type ApiKey, createApiKey, listApiKeys, type NewApiKey, revokeApiKey, rollApiKey } from './store.js';

const keyView = z.object({
  id: z.string(),
  userId: z.string(),
  name: z.string(),
  resource: z.string(),
  scopes: z.array(z.string()),
  createdAt: z.string(),
  expiresAt: z.string().nullable(),
  lastUsedAt: z.string().nullable(),
}) satisfies z.ZodType<ApiKey>;

const newKeyView = keyView.extend({ key: z.string().describe('Shown only now') });

/** The audit entry uses only the result, because the id in the input can be a whole key. */
const note = (_input: unknown, key?: ApiKey): AuditNote => ({
  userId: key?.userId,
  details: { id: key?.id, name: key?.name, scopes: key?.scopes },
});

const COLUMNS: Columns<ApiKey> = {
  ID: 'id',
  NAME: 'name',
  USER: 'userId',
  SCOPES: 'scopes',
  EXPIRES: ({ expiresAt }) => expiresAt ?? 'never',
  'LAST USED': ({ lastUsedAt }) => lastUsedAt ?? 'never',
};

const viewNewKey = (made: NewApiKey): string =>
  formatItems<ApiKey>([made], COLUMNS) + shownOnce(`key for ${made.resource}`, made.key);

declare module '../../core/operations/operations.js' {
  interface Operations extends Readonly<typeof API_KEY_OPERATIONS> {}
}

export const API_KEY_OPERATIONS = {
  'api-keys create': operation({
    summary: 'Make an API key for a user, and show it once',
    access: 'write',
    route: 'POST /api-keys',
    input: z.strictObject({
      ...description,
      expiresIn: lifetime.optional().describe('Such as 90d, or never. Default: apiKeys.ttl'),
    }),
    output: newKeyView,
    command: {
      without: ['userId'],
      required: ['user'],
      help: {
        name: 'what the key is for',
        scopes: 'what the key may do',
        resource: 'the API, where the scopes leave that open',
      },
      view: viewNewKey,
    },
    async run(deps, { name, scopes, resource, expiresIn = deps.settings.apiKeys.ttl, ...who }, { commit }) {
      const access = accessOf(deps.resources, scopes, resource);
      const { id, active, vouched } = await findOwner(deps, who);
      if (active === false) throw invalid('That account is switched off, so its keys would not work.');
      const key = { userId: id, vouched, name, ...access, madeByUser: deps.actsForUser === true };
      return commit((transaction) => createApiKey(transaction, deps.settings.apiKeys, key, expiresIn));
    },
    note,
  }),

  'api-keys list': operation({
    summary: 'List the API keys that are not revoked',
    access: 'read',
    route: 'GET /api-keys',
    input: z.strictObject({ ...owner, ...listing }),
    output: pageOf(keyView),
    command: {
      without: ['userId'],
      help: { user: "only this user's" },
      view: listView(COLUMNS, 'There are no API keys. Make one with: grantry api-keys create'),
    },
    async run(deps, { user: name, ...filter }) {
      if (!name) return listApiKeys(deps.database, filter);
      const user = await lookUpUser(deps, name);
      // An owner whom the source has dropped, or never knew, is still found by their id.
      const page = await listApiKeys(deps.database, { ...filter, userId: user?.id ?? name });
      if (!user && page.items.length === 0) throw noSuchUser(name);
      return page;
    },
  }),

  'api-keys roll': operation({
    summary: 'Replace an API key, and keep the old one working for a while',
    access: 'write',
    route: 'POST /api-keys/:id/roll',
    input: z.strictObject({
      id: text,
      userId: owner.userId,
      overlap: duration(0).prefault('24h').describe('For how long the old key still works. Default 24h'),
    }),
    output: newKeyView,
    command: { without: ['userId'], view: viewNewKey },
    run: ({ settings, actsForUser: madeByUser = false }, { id, userId, overlap }, { commit }) =>
      commit(async (transaction) => {
        const rolled = await rollApiKey(transaction, settings.apiKeys, { id, userId, madeByUser }, overlap);
        if (rolled) return rolled;
        throw notFound('No API key has that id, or it has expired or been rolled already. Create a new one.');
      }),
    note,
  }),

  'api-keys revoke': operation({
    summary: 'End an API key at once, given its id or the whole key',
    access: 'write',
    route: 'DELETE /api-keys/:id',
    input: z.strictObject({ id: text, userId: owner.userId }),
    output: keyView,
    command: { without: ['userId'], view: ({ id }) => `Revoked ${id}.` },
    run: ({ settings }, { id, userId }, { commit }) =>
      commit(async (transaction) => {
        // Someone who finds a leaked key has the whole key, and not its id.
        const readings = parseKey(id, [settings.apiKeys, ...settings.apiKeys.fallbacks]);
        for (const identifier of [id, ...readings.map((parts) => parts.identifier)]) {
          const revoked = await revokeApiKey(transaction, identifier, userId);
          if (revoked) return revoked;
        }
        throw notFound('No API key has that id, or it is revoked already. List the keys to see their ids.');
      }),
    note,
  }),

  'api-keys import': importApiKeys,
};
