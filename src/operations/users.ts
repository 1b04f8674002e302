import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { userFields } from '../config/user-schema.js';
import { text } from '../config/values.js';
import { hashPassword } from '../crypto/password.js';
import { conflict } from '../http/refusal.js';
import { endSessions } from '../tokens/end-sessions.js';
import { isDeclared } from '../users/declarations.js';
import { editUser, findStoredUser, insertUser, listUsers } from '../users/editing.js';
import { hasNoGuessLeft } from '../users/factors/guesses.js';
import { FACTOR_KINDS, listFactors } from '../users/factors/store.js';
import { linkedAccount, listLinkedAccounts } from '../users/linked-accounts.js';
import { isLocked } from '../users/lockout.js';
import { identityKey, toUser, type User } from '../users/user.js';
import { changeable, invalidField, listing, operation, pageOf, withChanges } from './operation.js';
import {
  changeUser,
  findStored,
  findUser,
  requireGoodPassword,
  requireStore,
  userView,
  whichUser,
} from './user-rules.js';

const { id: _id, roles: _roles, ...profile } = userFields;

const keyOf = (identity: string | undefined): string | undefined => identity && identityKey(identity);

function requireIdentity({ email, username }: Omit<User, 'id'>): void {
  if (!email && !username) throw invalidField('email', 'is missing. A user needs an email or a username');
}

export const USER_OPERATIONS = {
  'users list': operation({
    summary: 'List the users of the built-in store',
    access: 'read',
    route: 'GET /users',
    input: z.strictObject({ role: text.optional().describe('Only those with this role'), ...listing }),
    output: pageOf(userView),
    run(needs, filter) {
      requireStore(needs);
      return listUsers(needs.database, filter);
    },
  }),

  'users show': operation({
    summary: 'Show a user',
    access: 'read',
    route: 'GET /users/:user',
    input: z.strictObject(whichUser),
    output: userView.extend({
      locked: z.boolean().describe('Whether failed attempts are holding sign-ins back'),
      factors: z.array(z.enum(FACTOR_KINDS)).describe('The kind of each second factor'),
      linkedAccounts: z
        .array(linkedAccount)
        .describe('The accounts at other providers through which the user can sign in'),
    }),
    async run(needs, { user: name }) {
      const { database, settings, users } = needs;
      const user = await findUser(needs, name);
      const locked =
        (await isLocked(database, await needs.openKeyring(), settings.throttle, user)) ||
        (await hasNoGuessLeft(database, settings.throttle, user.id));
      const factors = (await listFactors(database, user.id)).map(({ kind }) => kind);
      const linkedAccounts = await listLinkedAccounts(database, user.id);
      return {
        ...user,
        ...(users.usesStore && (await findStoredUser(database, user.id))),
        locked,
        factors,
        linkedAccounts,
      };
    },
  }),

  'users create': operation({
    summary: 'Create a user',
    access: 'write',
    route: 'POST /users',
    input: z.strictObject({ ...userFields, password: text.optional() }),
    output: userView,
    async run(needs, { id = randomUUID(), password, ...given }, { commit }) {
      requireStore(needs);
      requireIdentity(given);
      if (password) requireGoodPassword(password, given);
      // RFC 9700 §4.15
      if (await needs.clients.findEvenIfDisabled(id))
        throw invalidField('id', "is a client's id, which an API could not tell apart");
      const hash = password && (await hashPassword(password));
      return commit(async (transaction) => {
        await insertUser(transaction, { id, ...given }, hash);
        return (await findStoredUser(transaction, id)) ?? { id, ...given };
      });
    },
    note: ({ id, email, username, roles }, result) => ({
      userId: result?.id ?? id,
      details: { email, username, roles },
    }),
  }),

  'users update': operation({
    summary: "Change some fields of a user's profile",
    access: 'write',
    route: 'PATCH /users/:user',
    input: z.strictObject({ ...whichUser, ...changeable(profile) }),
    output: userView,
    async run(needs, { user: name, ...changes }, { commit }) {
      const { id } = await findStored(needs, name);
      return commit((transaction) =>
        changeUser(transaction, id, (old) => {
          const user = toUser(withChanges(old, changes));
          requireIdentity(user);

          const isNewAddress = keyOf(user.email) !== keyOf(old.email);
          return isNewAddress ? { ...user, emailVerified: changes.emailVerified === true } : user;
        }),
      );
    },
    note: ({ user, details, ...changes }, result) => ({
      userId: result?.id,
      details: { user, ...changes, details: details && 'changed' },
    }),
  }),

  'users delete': operation({
    summary: 'Delete a user, with their sessions, consents, tokens and API keys',
    access: 'write',
    route: 'DELETE /users/:user',
    input: z.strictObject(whichUser),
    output: userView,
    async run(needs, { user: name }, { commit }) {
      const user = await findStored(needs, name);
      if (await isDeclared(needs.database, needs.settings.users, user.id))
        throw conflict(
          'The settings declare this user, and would create them again at the next start. Remove them there first.',
        );
      return commit(async (transaction) => {
        await endSessions(transaction, { cause: 'user_inactive', subject: user.id });
        await editUser(transaction, user.id, () => null);
        // For their apps in the developer portal.
        transaction.wake('cleanup');
        return user;
      });
    },
    note: ({ user }, result) => ({ userId: result?.id, details: { user } }),
  }),
};
