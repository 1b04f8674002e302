import type { OperationName, ResultOf } from '../../../core/operations/operations.js';
import { describeRecovery } from '../../../core/users/recover-account.js';
import { type ConsoleContext, nameOf } from '../context.js';
import type { Field } from '../fields.js';
import { type Form, formScreen } from '../form.js';
import { sectionOf } from '../navigation.js';
import { code, time } from '../page-model.js';
import type { Screen } from '../screen.js';

const PROFILE: Field[] = [
  { name: 'email', label: 'Email', hint: 'They sign in with the email or the username, so give at least one.' },
  { name: 'emailVerified', label: 'The email is verified', type: 'checkbox' },
  { name: 'username', label: 'Username' },
  { name: 'name', label: 'Full name' },
  { name: 'details', label: 'Details', type: 'json', hint: 'JSON, such as {"locale": "en"}.', advanced: true },
];
const ROLES: Field = {
  name: 'roles',
  label: 'Roles',
  type: 'lines',
  hint: 'One on each line. admin opens this console.',
};
const PASSWORD: Field = { name: 'password', label: 'Password', type: 'password' };

function userForm<Name extends Extract<OperationName, `users ${string}`>>(
  operation: Name,
  describe: (name: string, user: ResultOf<'users show'>, visit: ConsoleContext) => Omit<Form<ResultOf<Name>>, 'parent'>,
): Screen {
  return formScreen(operation, async (visit) => {
    const user = await visit.perform('users show', { user: visit.query.user });
    const target = { user: user.id };
    return { target, parent: visit.link(nameOf(user), 'users show', target), ...describe(nameOf(user), user, visit) };
  });
}

const RECOVERY = 'They are signed out everywhere. The API keys that they made and the accounts that they linked end.';

export const USER_FORMS: Screen[] = [
  formScreen('users create', (visit) => ({
    title: 'Create a user',
    lead: 'With a password, they can sign in at once.',
    parent: sectionOf(visit, 'users list'),
    fields: [
      ...PROFILE,
      PASSWORD,
      ROLES,
      { name: 'id', label: 'ID', hint: 'Leave it empty, and one is made.', advanced: true },
    ],
    button: 'Create user',
    done: ({ id }) => ({ to: visit.url('users show', { user: id }), notice: 'The user is created.' }),
  })),
  formScreen('users invite', (visit) => ({
    title: 'Invite a user',
    lead: 'They get a link by mail, and choose their own password. Invite them again to send a new link.',
    parent: sectionOf(visit, 'users list'),
    fields: [
      { name: 'email', label: 'Email', required: true },
      { name: 'name', label: 'Full name' },
      ROLES,
      { name: 'client_id', label: 'Client ID', hint: 'The app that the last page leads to.', advanced: true },
      { name: 'language', label: 'Language of the mail', hint: 'Such as de.', advanced: true },
    ],
    button: 'Send invitation',
    done: ({ id }) => ({ to: visit.url('users show', { user: id }), notice: 'The invitation is on its way.' }),
  })),
  userForm('users update', (_name, user) => ({
    title: 'Edit the user',
    lead: 'If you change a verified email, the new one counts as not verified.',
    fields: PROFILE,
    values: user,
    isEdit: true,
    button: 'Save',
    done: () => 'The user is saved.',
  })),
  userForm('users set-password', (_name, { factors }) => ({
    title: 'Set a password',
    lead: RECOVERY,
    above: [
      factors.length > 0 && {
        view: 'note',
        tone: 'warning',
        text: 'Their second factors stay, and they will need one after the new password. If someone else may have added one, remove them too.',
      },
    ],
    fields: [{ ...PASSWORD, label: 'New password', required: true }],
    button: 'Set password',
    done: (ended) => `The password is set. ${describeRecovery(ended)}`.trim(),
  })),
  userForm('users set-roles', (_name, user) => ({
    title: 'Set the roles',
    lead: 'Access tokens that are out keep the old roles until they expire.',
    fields: [ROLES],
    values: user,
    button: 'Save roles',
    done: () => 'The roles are saved.',
  })),
  userForm('users disable', (name) => ({
    title: `Disable ${name}?`,
    lead: 'Their sessions and tokens end for good. Their API keys rest until you enable them again.',
    button: 'Disable user',
    danger: true,
    done: () => 'The user is disabled.',
  })),
  userForm('users enable', (name) => ({
    title: `Enable ${name}?`,
    lead: 'They can sign in again, and their API keys work again.',
    button: 'Enable user',
    done: () => 'The user is enabled.',
  })),
  userForm('users unlock', (name) => ({
    title: `Unlock ${name}?`,
    lead: 'Their failed sign-ins are forgotten, so they can try again at once.',
    button: 'Unlock user',
    done: () => 'The user is unlocked.',
  })),
  userForm('users reset-factors', (name) => ({
    title: `Remove the second factors of ${name}?`,
    lead: `Their passkeys, authenticator app and recovery codes go. ${RECOVERY} Make sure first that it is really they who ask.`,
    button: 'Remove second factors',
    danger: true,
    done: (ended) => `The second factors are removed. ${describeRecovery(ended)}`.trim(),
  })),

  userForm('users unlink', (name, user, { query: { id } }) => {
    const account = user.linkedAccounts.find((each) => each.id === id);
    const isLastWayIn =
      user.hasPassword === false && user.linkedAccounts.length === 1 && !user.factors.includes('passkey');
    return {
      title: `Unlink this account from ${name}?`,
      lead: 'It can no longer sign in as them, and they are signed out everywhere.',
      above: [
        account && {
          view: 'facts',
          facts: { Account: account.label, Provider: code(account.issuer), Linked: time(account.linkedAt) },
        },
        isLastWayIn && {
          view: 'note',
          tone: 'warning',
          text: 'They have no other way to sign in until they get a password.',
        },
      ],
      target: { user: user.id, id },
      button: 'Unlink account',
      danger: true,
      done: () => 'The account is unlinked.',
    };
  }),
  userForm('users sign-out', (name) => ({
    title: `Sign ${name} out everywhere?`,
    lead: 'All of their sessions and tokens end. Consents and API keys stay.',
    button: 'Sign out everywhere',
    danger: true,
    done: () => 'The user is signed out everywhere.',
  })),
  userForm('users delete', (name, _user, visit) => ({
    title: `Delete ${name}?`,
    lead: 'Their sessions, consents, tokens and API keys go with them, and their ID is never given to anyone else. This cannot be undone.',
    button: 'Delete user',
    danger: true,
    done: () => ({ to: visit.url('users list'), notice: 'The user is deleted.' }),
  })),
];
