import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { hashPassword } from '../../platform/crypto/password.js';
import { conflict } from '../../platform/http/refusal.js';
import { SetupError } from '../../platform/settings/setup-error.js';
import { text } from '../../platform/settings/values.js';
import { PURGE_JOB } from '../clients/generations.js';
import { runHooks } from '../hooks.js';
import { changeable, invalidField, listing, operation, pageOf, withChanges } from '../operations/operation.js';
import { endSessions } from '../sessions/end-sessions.js';
import { isDeclared } from './declare-users.js';
import { editUser, findStoredUser, insertUser, listUsers, USER_STATUSES, type UserStatus } from './editing.js';
import { isAdmin, isLastAdmin, passwordlessAdmins } from './last-admin.js';
import { lockedUsers, unlock } from './lockout.js';
import {
  changeUser,
  findStored,
  findUser,
  onOneUser,
  requireGoodPassword,
  requireStore,
  signInDetails,
  userView,
  whichUser,
} from './lookup.js';
import { recoverAccount, recoveredUser } from './recover-account.js';
import { userFields } from './settings.js';
import { isSameAddress, toUser, type User } from './user.js';

const { id: _id, roles: _roles, ...profile } = userFields;

function requireIdentity({ email, username }: Omit<User, 'id'>): void {
  if (!email && !username) throw invalidField('email', 'is missing. A user needs an email or a username');
}

export const USER_OPERATIONS = {
  'users list': operation({
    summary: 'List the users of the built-in store',
    access: 'read',
    route: 'GET /users',
    input: z.strictObject({
      role: text.optional().describe('Only those with this role'),
      status: z
        .enum(Object.keys(USER_STATUSES) as UserStatus[])
        .optional()
        .describe('Only those with this status. The last three are states of an invitation'),
      ...listing,
    }),
    output: pageOf(userView.extend({ locked: signInDetails.shape.locked.optional() })),
    async run(deps, filter) {
      const { database, settings } = deps;
      requireStore(deps);
      const page = await listUsers(database, filter);
      // A command that lacks the server's secret can still list users, but cannot tell who is locked.
      const keyring = await deps
        .openKeyring()
        .catch((error) => (error instanceof SetupError ? undefined : Promise.reject(error)));
      if (!keyring) return page;
      const locked = await lockedUsers(database, keyring, settings.throttle, page.items);
      return { ...page, items: page.items.map((user) => ({ ...user, locked: locked.includes(user) })) };
    },
  }),

  'users show': operation({
    summary: 'Show a user',
    access: 'read',
    route: 'GET /users/:user',
    input: z.strictObject(whichUser),
    output: userView.extend({
      ...signInDetails.shape,
      declared: z.boolean().describe('Whether the setting `users` declares this user, who then cannot be deleted'),
      lastAdmin: z.boolean().describe('Whether no other admin can sign in, so that this one cannot be removed'),
    }),
    async run(deps, { user: name }) {
      const { database, settings, users, hooks } = deps;
      const user = await findUser(deps, name);
      const details = await runHooks(hooks, 'describeUser', user);
      return {
        ...user,
        ...(users.usesStore && (await findStoredUser(database, user.id))),
        declared: users.usesStore && (await isDeclared(database, settings.users, user.id)),
        lastAdmin:
          users.usesStore && isAdmin(user) && (await isLastAdmin(database, user.id, await passwordlessAdmins(deps))),
        locked:
          details.some(({ locked }) => locked) ||
          (await lockedUsers(database, await deps.openKeyring(), settings.throttle, [user])).length > 0,
        factors: details.flatMap(({ factors = [] }) => factors),
        linkedAccounts: details.flatMap(({ linkedAccounts = [] }) => linkedAccounts),
      };
    },
  }),

  'users create': operation({
    summary: 'Create a user',
    access: 'write',
    route: 'POST /users',
    input: z.strictObject({ ...userFields, password: text.optional() }),
    output: userView,
    async run(deps, { id = randomUUID(), password, ...given }, { commit }) {
      requireStore(deps);
      requireIdentity(given);
      if (password) requireGoodPassword(password, given);
      // RFC 9700 §4.15
      if (await deps.clients.findEvenIfDisabled(id))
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
    async run(deps, { user: name, ...changes }, { commit }) {
      const { id } = await findStored(deps, name);
      return commit((transaction) =>
        changeUser(transaction, id, (old) => {
          const user = toUser(withChanges(old, changes));
          requireIdentity(user);

          if (isSameAddress(user.email, old.email)) return user;
          const emailVerified = user.email !== undefined && changes.emailVerified === true;
          // It may be meant, or only repeat what was read. Ignoring it would let a retry of the request verify.
          if (emailVerified && old.emailVerified)
            throw invalidField(
              'emailVerified',
              'is true of the old address, and cannot carry over. Change the address without it. If the new one is verified too, set it in a second update',
            );
          return { ...user, emailVerified };
        }),
      );
    },
    note: ({ user, details, ...changes }, result) => ({
      userId: result?.id,
      details: { user, ...changes, details: details && 'changed' },
    }),
  }),

  'users delete': operation({
    ...onOneUser,
    summary: 'Delete a user, with their sessions, consents, tokens and API keys',
    route: 'DELETE /users/:user',
    async run(deps, { user: name }, { commit }) {
      const user = await findStored(deps, name);
      if (await isDeclared(deps.database, deps.settings.users, user.id))
        throw conflict(
          'The settings declare this user, and would create them again at the next start. Remove them there first.',
        );
      const options = { passwordlessAdmins: await passwordlessAdmins(deps) };
      return commit(async (transaction) => {
        await endSessions(transaction, { cause: 'user_inactive', subject: user.id });
        await runHooks(deps.hooks, 'removeUser', { transaction, userId: user.id, isDeleted: true });
        await editUser(transaction, user.id, () => null, options);
        // The clients that they owned have gone with them.
        transaction.wake(PURGE_JOB);
        return user;
      });
    },
    // The audit log shows a deleted user under these names.
    note: ({ user }, result) => ({
      userId: result?.id,
      details: { user, email: result?.email, username: result?.username },
    }),
  }),

  'users set-password': operation({
    ...onOneUser,
    output: recoveredUser,
    summary:
      "Set a user's password, and sign them out everywhere. The API keys that they made and the accounts that they linked end",
    route: 'PUT /users/:user/password',
    input: z.strictObject({ ...whichUser, password: text }),
    async run(deps, { user: name, password }, { commit }) {
      const [user, keyring] = [await findStored(deps, name), await deps.openKeyring()];
      requireGoodPassword(password, user);
      const hash = await hashPassword(password);
      return commit(async (transaction) => {
        const ended = await recoverAccount(deps, transaction, user, { by: 'operator', password: { hash, keyring } });
        return { ...user, ...(await findStoredUser(transaction, user.id)), ...ended };
      });
    },
  }),

  'users set-roles': operation({
    ...onOneUser,
    summary: "Replace a user's roles. If they lose one, their access tokens end at once",
    route: 'PUT /users/:user/roles',
    input: z.strictObject({ ...whichUser, roles: userFields.roles.unwrap() }),
    async run(deps, { user: name, roles }, { commit }) {
      const { id } = await findStored(deps, name);
      const options = { passwordlessAdmins: await passwordlessAdmins(deps) };
      return commit((transaction) => changeUser(transaction, id, (old) => ({ ...old, roles }), options));
    },
  }),

  'users disable': operation({
    ...onOneUser,
    summary: 'Switch a user off. Their sessions and tokens end for good, and their API keys are suspended',
    route: 'POST /users/:user/disable',
    async run(deps, { user: name }, { commit }) {
      const { id } = await findStored(deps, name);
      const options = { passwordlessAdmins: await passwordlessAdmins(deps) };
      return commit(async (transaction) => {
        await endSessions(transaction, { cause: 'user_inactive', subject: id });
        return changeUser(transaction, id, (old) => ({ ...old, active: false }), options);
      });
    },
  }),

  'users enable': operation({
    ...onOneUser,
    summary: 'Switch a user on again',
    route: 'POST /users/:user/enable',
    async run(deps, { user: name }, { commit }) {
      const { id } = await findStored(deps, name);
      return commit((transaction) => changeUser(transaction, id, (old) => ({ ...old, active: true })));
    },
  }),

  'users unlock': operation({
    ...onOneUser,
    summary: "Forget a user's failed sign-ins",
    route: 'POST /users/:user/unlock',
    async run(deps, { user: name }, { commit }) {
      const [user, keyring] = [await findUser(deps, name), await deps.openKeyring()];
      return commit(async (transaction) => {
        await unlock(transaction, keyring, user);
        await runHooks(deps.hooks, 'unlockUser', { transaction, user });
        transaction.announce('user.updated', { userId: user.id });
        return user;
      });
    },
  }),

  'users sign-out': operation({
    ...onOneUser,
    summary: "End all of a user's sessions and tokens. Consents and API keys stay",
    route: 'POST /users/:user/sign-out',
    async run(deps, { user: name }, { commit }) {
      const user = await findUser(deps, name);
      return commit(async (transaction) => {
        await endSessions(transaction, { cause: 'user_revoked', subject: user.id });
        return user;
      });
    },
  }),
};
