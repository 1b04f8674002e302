// Whether a user gets in, and what they may do.

import { z } from 'zod';
import { linkedAccount, unlinkAccount } from '../../features/federation/linked-accounts.js';
import { queueNotice } from '../../features/mail/notices.js';
import { forgetGuesses } from '../../features/mfa/guesses.js';
import { removeAllFactors } from '../../features/mfa/store.js';
import { hashPassword } from '../../platform/crypto/password.js';
import { text } from '../../platform/settings/values.js';
import type { AuditNote } from '../audit/log.js';
import { notFound, operation } from '../operations/operation.js';
import { endSessions } from '../sessions/end-sessions.js';
import { findStoredUser } from './editing.js';
import { unlock } from './lockout.js';
import { lockUser } from './locks.js';
import { changeUser, findStored, findUser, requireGoodPassword, userView, whichUser } from './lookup.js';
import { recoverAccount, recovered } from './recover-account.js';
import { userFields } from './settings.js';

const note = ({ user, roles }: { user: string; roles?: string[] }, result?: { id: string }): AuditNote => ({
  userId: result?.id,
  details: { user, roles },
});

const onOneUser = { access: 'write', input: z.strictObject(whichUser), output: userView, note } as const;

const recovering = { ...onOneUser, output: userView.extend(recovered.shape) } as const;

export const USER_ACCESS_OPERATIONS = {
  'users set-password': operation({
    ...recovering,
    summary:
      "Set a user's password, and sign them out everywhere. The API keys that they made and the accounts that they linked end",
    route: 'PUT /users/:user/password',
    input: z.strictObject({ ...whichUser, password: text }),
    async run(deps, { user: name, password }, { commit }) {
      const [user, keyring] = [await findStored(deps, name), await deps.openKeyring()];
      requireGoodPassword(password, user);
      const hash = await hashPassword(password);
      return commit(async (transaction) => {
        const ended = await recoverAccount(transaction, user, { by: 'operator', password: { hash, keyring } });
        await queueNotice(transaction, { settings: deps.settings, keyring }, user, 'password_set');
        return { ...user, ...(await findStoredUser(transaction, user.id)), ...ended };
      });
    },
  }),

  'users set-roles': operation({
    ...onOneUser,
    summary: "Replace a user's roles. Access tokens that are out keep the old ones until they expire",
    route: 'PUT /users/:user/roles',
    input: z.strictObject({ ...whichUser, roles: userFields.roles.unwrap() }),
    async run(deps, { user: name, roles }, { commit }) {
      const { id } = await findStored(deps, name);
      return commit((transaction) => changeUser(transaction, id, (old) => ({ ...old, roles })));
    },
  }),

  'users disable': operation({
    ...onOneUser,
    summary: 'Switch a user off. Their sessions and tokens end for good, and their API keys rest',
    route: 'POST /users/:user/disable',
    async run(deps, { user: name }, { commit }) {
      const { id } = await findStored(deps, name);
      return commit(async (transaction) => {
        await endSessions(transaction, { cause: 'user_inactive', subject: id });
        return changeUser(transaction, id, (old) => ({ ...old, active: false }));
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
        await forgetGuesses(transaction, user.id);
        return user;
      });
    },
  }),

  'users reset-factors': operation({
    ...recovering,
    summary:
      "Remove a user's passkeys, authenticator app and recovery codes, and sign them out everywhere. The API keys that they made and the accounts that they linked end",
    route: 'POST /users/:user/reset-factors',
    async run(deps, { user: name }, { commit }) {
      const user = await findUser(deps, name);
      return commit(async (transaction) => {
        await removeAllFactors(transaction, user.id);
        await forgetGuesses(transaction, user.id);
        const ended = await recoverAccount(transaction, user, { by: 'operator' });
        return { ...user, ...(ended.doubtedEmail && { emailVerified: false }), ...ended };
      });
    },
  }),

  'users unlink': operation({
    access: 'write',
    summary: "Remove a user's link to an account at another provider, and sign them out everywhere",
    route: 'DELETE /users/:user/linked-accounts/:id',
    input: z.strictObject({ ...whichUser, id: text.max(100) }),
    output: linkedAccount.extend({ userId: z.string() }),
    async run(deps, { user: name, id }, { commit }) {
      const [user, keyring] = [await findUser(deps, name), await deps.openKeyring()];
      return commit(async (transaction) => {
        await lockUser(transaction, user.id);
        const unlinked = await unlinkAccount(transaction, user.id, id);
        if (!unlinked) throw notFound('The user has no linked account with that id. Show the user to see their ids.');
        await endSessions(transaction, { cause: 'user_revoked', subject: user.id });
        await queueNotice(transaction, { settings: deps.settings, keyring }, user, 'provider_unlinked');
        return { ...unlinked, userId: user.id };
      });
    },
    note: ({ user }, result) => ({
      userId: result?.userId,
      details: { user, issuer: result?.issuer, sub: result?.sub },
    }),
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
