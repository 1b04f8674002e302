import type { ApiKey } from '../api-keys/api-key.js';
import { ownerActor } from '../operations/actor.js';
import { performer } from '../operations/perform.js';
import { signOutEverywhere } from '../operations/user-rules.js';
import { forgetUser } from '../users/belongings.js';
import type { Core } from './core.js';
import type { Management } from './interface.js';

export function toManagement(core: Core): Management {
  const { settings, users, consents } = core;
  const perform = performer({ ...core, vouches: users.isBuiltIn && settings.users.length === 0 });
  const app = ownerActor('app');

  async function listKeys(userId: string, after?: string): Promise<ApiKey[]> {
    const { items, next } = await perform(app, 'api-keys list', { userId, after, limit: 500 });
    return next ? [...items, ...(await listKeys(userId, next))] : items;
  }

  return {
    userSource: { find: users.find, findByIdentity: users.findByIdentity, checkPassword: users.checkPassword },
    async revokeUser(given): Promise<void> {
      const userId = idOf(given);
      await signOutEverywhere(core, userId);
      await core.apiKeys.revokeAll(userId);
      await forgetUser(core.database, userId);
      for (const { clientId } of await consents.list(userId)) await consents.withdraw(userId, clientId);
      core.audit.log.add({ action: 'users revoke', outcome: 'done', via: 'app', userId });
    },
    consents: {
      list: async (userId) => consents.list(idOf(userId)),
      withdraw: async (userId, clientId) => void (await consents.withdraw(idOf(userId), String(clientId))),
    },
    // The user comes last, so that a request body which is passed on whole cannot name another.
    apiKeys: {
      create: async (userId, key) => perform(app, 'api-keys create', { ...key, userId: idOf(userId) }),
      list: async (userId) => listKeys(idOf(userId)),
      roll: async (userId, id, options) => perform(app, 'api-keys roll', { ...options, id, userId: idOf(userId) }),
      revoke: async (userId, id) => perform(app, 'api-keys revoke', { id, userId: idOf(userId) }),
      import: (keys) => perform(app, 'api-keys import', { keys }),
    },
  };
}

/** To an operation, no user means every user. */
function idOf(userId: unknown): string {
  if ((typeof userId === 'string' && userId) || Number.isInteger(userId)) return String(userId);
  throw new TypeError("The first argument must be a user's id.");
}
