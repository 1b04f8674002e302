import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import type { Screen } from '../../admin/console/context.js';
import type { Field } from '../../admin/console/fields.js';
import { formScreen } from '../../admin/console/form.js';
import { ROLES } from '../../admin/console/screens/user-forms.js';
import { invalidField, operation } from '../../core/operations/operation.js';
import { findStoredUser, insertUser } from '../../core/users/editing.js';
import { passwordlessAdmins } from '../../core/users/last-admin.js';
import { changeUser, requireStore, userView } from '../../core/users/lookup.js';
import { userFields } from '../../core/users/settings.js';
import { isSameAddress, loginNameOf } from '../../core/users/user.js';
import { conflict } from '../../platform/http/refusal.js';
import { languageTag } from '../../platform/i18n/phrase.js';
import { text } from '../../platform/settings/values.js';
import { queueLink, revokeLinks } from './links.js';
import { hasMail, isPlainAddress, NO_MAIL } from './settings.js';

const inviteUser = operation({
  summary: 'Create a user, and mail them a link to choose a password. Run it again to send a new link',
  access: 'write',
  route: 'POST /invitations',
  input: z.strictObject({
    email: text.trim().refine(isPlainAddress, 'must be an email address in ASCII, such as ada@example.com'),
    name: userFields.name,
    roles: userFields.roles.unwrap().optional().describe('Left out, a user who is invited again keeps theirs'),
    client_id: text.optional().describe('The client that the last page leads to'),
    language: languageTag.optional().describe('The language of the mail, such as de'),
  }),
  output: userView,
  async run(deps, { email, name, roles, client_id, language }, { commit }) {
    const { settings, database, users, clients } = deps;
    requireStore(deps);
    if (!hasMail(settings)) throw conflict(`An invitation goes by mail, which is not set up. ${NO_MAIL}.`);
    if (client_id && !(await clients.find(client_id))) throw invalidField('client_id', 'names no client');
    const keyring = await deps.openKeyring();

    const found = await users.findByIdentity(email);
    const known = found && (await findStoredUser(database, found.id));
    const isWaiting = known && !known.hasPassword && (known.invitation || !known.emailVerified);
    if (found && !(isWaiting && isSameAddress(known.email, email))) {
      throw conflict(`${email} has an account already. They can reset its password on the login page.`);
    }
    if (known?.active === false) throw conflict(`${email} is switched off. Enable the user first.`);

    const id = known?.id ?? randomUUID();
    const returnTo = client_id ? { client_id } : undefined;
    const options = { passwordlessAdmins: await passwordlessAdmins(deps) };
    return commit(async (transaction) => {
      if (!known) await insertUser(transaction, { id, email, name, roles });
      const user = await changeUser(
        transaction,
        id,
        (old) => ({
          ...old,
          name: name ?? old.name,
          roles: roles ?? old.roles,
        }),
        options,
      );
      await transaction.query(
        `update grantry.users set invited_at = now(), invitation_delivery = 'queued' where id = $1`,
        [id],
      );
      await revokeLinks(transaction, id);
      const link = { kind: 'invitation', to: user.email ?? email, userId: id, journey: returnTo } as const;
      await queueLink(transaction, keyring, link, { language });
      return { ...user, invitation: 'queued' as const };
    });
  },
  note: ({ email, roles }, result) => ({ userId: result?.id, details: { email, roles: result?.roles ?? roles } }),
});

export const INVITE_OPERATIONS = { 'users invite': inviteUser };

declare module '../../core/operations/operations.js' {
  interface Operations extends Readonly<typeof INVITE_OPERATIONS> {}
}

export const inviteScreen: Screen = {
  ...formScreen('users invite', async (screen) => {
    const user = screen.query.user ? await screen.perform('users show', { user: screen.query.user }) : undefined;
    const person: Field[] = [
      { name: 'email', label: 'Email', required: true },
      { name: 'name', label: 'Full name' },
      ROLES,
    ];
    return {
      title: user ? `Invite ${loginNameOf(user)} again?` : 'Invite a user',
      lead: user
        ? 'They get a new link by mail, and earlier links stop working. Their name and roles stay.'
        : 'They get a link by mail, and choose their own password. Invite them again to send a new link.',
      parent: user ? screen.link(loginNameOf(user), 'users show', { user: user.id }) : screen.section('users list'),
      target: user && { email: user.email },
      fields: [
        ...(user ? [] : person),
        { name: 'client_id', label: 'Client ID', hint: 'The app that the last page leads to.', advanced: !user },
        { name: 'language', label: 'Language of the mail', hint: 'Such as de.', advanced: !user },
      ],
      button: 'Send invitation',
      done: ({ id }) => ({ to: screen.url('users show', { user: id }), notice: 'The invitation is on its way.' }),
    };
  }),
  addsTo: {
    'users list': ({ link, settings }) => ({ links: [hasMail(settings) && link('Invite', 'users invite')] }),
    'users show': ({ link, settings }, { id, email = '', active, invitation }) => ({
      links: [
        invitation &&
          active &&
          hasMail(settings) &&
          isPlainAddress(email) &&
          link('Invite again', 'users invite', { user: id }),
      ],
    }),
  },
};
