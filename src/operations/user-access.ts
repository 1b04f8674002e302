// Whether a user gets in, and what they may do.
import { z } from 'zod';
import type { AuditNote } from '../audit/log.js';
import { hasMail } from '../config/mail-schema.js';
import { userFields } from '../config/user-schema.js';
import { text } from '../config/values.js';
import { queueNotice } from '../mail/notices.js';
import { setPassword } from '../users/editing.js';
import { forgetGuesses } from '../users/factors/guesses.js';
import { removeAllFactors } from '../users/factors/store.js';
import { unlock } from '../users/lockout.js';
import { operation } from './operation.js';
import {
  changeUser,
  findStored,
  findUser,
  requireGoodPassword,
  signOutEverywhere,
  userView,
  whichUser,
} from './user-rules.js';

const note = ({ user, roles }: { user: string; roles?: string[] }, result?: { id: string }): AuditNote => ({
  userId: result?.id,
  details: { user, roles },
});

const onOneUser = { access: 'write', input: z.strictObject(whichUser), output: userView, note } as const;

export const USER_ACCESS_OPERATIONS = {
  'users set-password': operation({
    ...onOneUser,
    summary: "Set a user's password, and sign them out everywhere",
    route: 'PUT /users/:user/password',
    input: z.strictObject({ ...whichUser, password: text }),
    async run(needs, { user: name, password }) {
      const [user, keyring] = [await findStored(needs, name), await needs.openKeyring()];
      requireGoodPassword(password, user);
      await setPassword(needs.database, user.id, password);
      await signOutEverywhere(needs, user.id);
      await unlock(needs.database, keyring, user);
      if (hasMail(needs.settings)) await queueNotice(needs.database, keyring, user, 'password_set');
      needs.deliverMail();
      return { ...user, hasPassword: true };
    },
  }),

  'users set-roles': operation({
    ...onOneUser,
    summary: "Replace a user's roles. Access tokens that are out keep the old ones until they expire",
    route: 'PUT /users/:user/roles',
    input: z.strictObject({ ...whichUser, roles: userFields.roles.unwrap() }),
    run: (needs, { user, roles }) => changeUser(needs, user, (old) => ({ ...old, roles })),
  }),

  'users disable': operation({
    ...onOneUser,
    summary: 'Switch a user off. Their sessions and tokens end for good, and their API keys rest',
    route: 'POST /users/:user/disable',
    async run(needs, { user: name }) {
      const user = await changeUser(needs, name, (old) => ({ ...old, active: false }));
      await needs.notifyLogout({ subject: user.id });
      return user;
    },
  }),

  'users enable': operation({
    ...onOneUser,
    summary: 'Switch a user on again',
    route: 'POST /users/:user/enable',
    run: (needs, { user }) => changeUser(needs, user, (old) => ({ ...old, active: true })),
  }),

  'users unlock': operation({
    ...onOneUser,
    summary: "Forget a user's failed sign-ins",
    route: 'POST /users/:user/unlock',
    async run(needs, { user: name }) {
      const user = await findUser(needs, name);
      await unlock(needs.database, await needs.openKeyring(), user);
      await forgetGuesses(needs.database, user.id);
      return user;
    },
  }),

  'users reset-factors': operation({
    ...onOneUser,
    summary: "Remove a user's passkeys, authenticator app and recovery codes, and sign them out everywhere",
    route: 'POST /users/:user/reset-factors',
    async run(needs, { user: name }) {
      const user = await findUser(needs, name);
      // Before, or a browser that waits at the second step would be signed in once there is none. After, for one that
      // signed in between the two.
      await needs.signIns.endAll(user.id);
      await removeAllFactors(needs.database, user.id);
      await signOutEverywhere(needs, user.id);
      await forgetGuesses(needs.database, user.id);
      return user;
    },
  }),

  'users sign-out': operation({
    ...onOneUser,
    summary: "End all of a user's sessions and tokens. Consents and API keys stay",
    route: 'POST /users/:user/sign-out',
    async run(needs, { user: name }) {
      const user = await findUser(needs, name);
      await signOutEverywhere(needs, user.id);
      return user;
    },
  }),
};
