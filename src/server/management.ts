import { createApiKey, listApiKeys, revokeApiKey, rollApiKey } from '../operations/api-keys.js';
import { importApiKeys } from '../operations/import-api-keys.js';
import type { Core } from './core.js';
import type { Management } from './interface.js';

export function toManagement(core: Core): Management {
  const { settings, users, tokens } = core;
  const needs = { ...core, vouches: users.isBuiltIn && settings.users.length === 0 };
  return {
    userSource: { find: users.find, findByIdentity: users.findByIdentity, checkPassword: users.checkPassword },
    async revokeUser(userId): Promise<void> {
      await tokens.grants.revokeAll({ subjects: [idOf(userId)] }, 'user_revoked');
      await core.apiKeys.revokeAll(idOf(userId));
      await core.signIns.endAll(idOf(userId));
      for (const { clientId } of await tokens.consents.list(idOf(userId)))
        await tokens.consents.withdraw(idOf(userId), clientId);
      await core.backchannelLogout.notify({ subject: idOf(userId) });
    },
    consents: {
      list: async (userId) => tokens.consents.list(idOf(userId)),
      withdraw: async (userId, clientId) => tokens.consents.withdraw(idOf(userId), String(clientId)),
    },
    // The user comes last, so that a request body which is passed on whole cannot name another.
    apiKeys: {
      create: async (userId, key) => createApiKey(needs, { ...key, userId: idOf(userId) }),
      list: async (userId) => listApiKeys(needs, { userId: idOf(userId) }),
      roll: async (userId, id, options) => rollApiKey(needs, { ...options, id, userId: idOf(userId) }),
      revoke: async (userId, id) => revokeApiKey(needs, { id, userId: idOf(userId) }),
      import: (keys) => importApiKeys(needs, { keys }),
    },
  };
}

/** To an operation, no user means every user. */
function idOf(userId: unknown): string {
  if ((typeof userId === 'string' && userId) || Number.isInteger(userId)) return String(userId);
  throw new TypeError("The first argument must be a user's id.");
}
