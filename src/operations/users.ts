import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { userFields } from '../config/user-schema.js';
import { text } from '../config/values.js';
import { conflict } from '../http/refusal.js';
import { editUser, findStoredUser, insertUser, listUsers } from '../users/editing.js';
import { hasNoGuessLeft } from '../users/factors/guesses.js';
import { FACTOR_KINDS, listFactors } from '../users/factors/store.js';
import { isLocked } from '../users/lockout.js';
import { identityKey, toUser, type User } from '../users/user.js';
import { changeable, invalidField, listing, type OperationNeeds, operation, pageOf, withChanges } from './operation.js';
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

/** The settings would create such a user again at the next start, with the password and roles that they give. */
function requireNotToReturn({ settings }: OperationNeeds, before: User, after?: User): void {
  const answersFor = (declared: Omit<User, 'id'> & { id?: string }, user?: User): boolean =>
    (['id', 'email', 'username'] as const).some(
      (field) => declared[field] && keyOf(declared[field]) === keyOf(user?.[field]),
    );
  if (settings.users.some((declared) => answersFor(declared, before) && !answersFor(declared, after))) {
    throw conflict(
      'The settings declare this user, and would create them again at the next start. Remove them there first.',
    );
  }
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
    }),
    async run(needs, { user: name }) {
      const { database, settings, users } = needs;
      const user = await findUser(needs, name);
      const locked =
        (await isLocked(database, await needs.openKeyring(), settings.throttle, user)) ||
        (await hasNoGuessLeft(database, settings.throttle, user.id));
      const factors = (await listFactors(database, user.id)).map(({ kind }) => kind);
      return { ...user, ...(users.usesStore && (await findStoredUser(database, user.id))), locked, factors };
    },
  }),

  'users create': operation({
    summary: 'Create a user',
    access: 'write',
    route: 'POST /users',
    input: z.strictObject({ ...userFields, password: text.optional() }),
    output: userView,
    async run(needs, { id = randomUUID(), password, ...given }) {
      requireStore(needs);
      requireIdentity(given);
      if (password) requireGoodPassword(password, given);
      // RFC 9700 §4.15
      if (await needs.clients.findEvenIfDisabled(id))
        throw invalidField('id', "is a client's id, which an API could not tell apart");
      await insertUser(needs.database, { id, ...given }, password);
      return (await findStoredUser(needs.database, id)) ?? { id, ...given };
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
    run: (needs, { user: name, ...changes }) =>
      changeUser(needs, name, (old) => {
        const user = toUser(withChanges(old, changes));
        requireIdentity(user);
        requireNotToReturn(needs, old, user);
        const isNewAddress = keyOf(user.email) !== keyOf(old.email);
        return isNewAddress ? { ...user, emailVerified: changes.emailVerified === true } : user;
      }),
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
    async run(needs, { user: name }) {
      const user = await findStored(needs, name);
      requireNotToReturn(needs, user);
      await editUser(needs.database, user.id, () => null);
      await needs.notifyLogout({ subject: user.id });
      return user;
    },
    note: ({ user }, result) => ({ userId: result?.id, details: { user } }),
  }),
};
