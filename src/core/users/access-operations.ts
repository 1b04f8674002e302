// Whether a user gets in, and what they may do.

import { z } from 'zod';
import { hashPassword } from '../../platform/crypto/password.js';
import { text } from '../../platform/settings/values.js';
import { runHooks } from '../hooks.js';
import { operation } from '../operations/operation.js';
import { endSessions } from '../sessions/end-sessions.js';
import { findStoredUser } from './editing.js';
import { unlock } from './lockout.js';
import { changeUser, findStored, findUser, onOneUser, requireGoodPassword, whichUser } from './lookup.js';
import { recoverAccount, recoveredUser } from './recover-account.js';
import { userFields } from './settings.js';

export const USER_ACCESS_OPERATIONS = {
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
        await runHooks(deps.hooks, 'unlockUser', { transaction, user });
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
