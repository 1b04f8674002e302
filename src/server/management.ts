import { createApiKey, importApiKeys, listApiKeys, revokeApiKey, rollApiKey } from '../operations/api-keys.js';
import type { Core } from './core.js';
import type { Management } from './interface.js';

export function toManagement(core: Core): Management {
  const { users, tokens } = core;
  return {
    userSource: { find: users.find, findByIdentity: users.findByIdentity, checkPassword: users.checkPassword },
    async revokeUser(userId): Promise<void> {
      await tokens.grants.revokeAll({ subjects: [idOf(userId)] }, 'user_revoked');
      await core.apiKeys.revokeAll(idOf(userId));
    },
    consents: {
      list: async (userId) => tokens.consents.list(idOf(userId)),
      withdraw: async (userId, clientId) => tokens.consents.withdraw(idOf(userId), String(clientId)),
    },
    // The user comes last, so that a request body which is passed on whole cannot name another.
    apiKeys: {
      create: async (userId, key) => createApiKey(core, { ...key, userId: idOf(userId) }),
      list: async (userId) => listApiKeys(core, { userId: idOf(userId) }),
      roll: async (userId, id, options) => rollApiKey(core, { ...options, id, userId: idOf(userId) }),
      revoke: async (userId, id) => revokeApiKey(core, { id, userId: idOf(userId) }),
      import: (keys) => importApiKeys(core, { keys }),
    },
  };
}

/** To an operation, no user means every user. */
function idOf(userId: unknown): string {
  if ((typeof userId === 'string' && userId) || Number.isInteger(userId)) return String(userId);
  throw new TypeError("The first argument must be a user's id.");
}
