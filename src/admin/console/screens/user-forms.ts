import type { OperationName, ResultOf } from '../../../core/operations/operations.js';
import { describeRecovery } from '../../../core/users/recover-account.js';
import { loginNameOf } from '../../../core/users/user.js';
import type { ConsoleContext, Screen } from '../context.js';
import type { Field } from '../fields.js';
import { type Form, formScreen } from '../form.js';

const PROFILE: Field[] = [
  { name: 'email', label: 'Email', hint: 'They sign in with the email or the username, so give at least one.' },
  { name: 'emailVerified', label: 'The email is verified', type: 'checkbox' },
  { name: 'username', label: 'Username' },
  { name: 'name', label: 'Full name' },
  { name: 'details', label: 'Details', type: 'json', hint: 'JSON, such as {"locale": "en"}.', advanced: true },
];
export const ROLES: Field = {
  name: 'roles',
  label: 'Roles',
  type: 'lines',
  hint: 'One on each line. admin opens this console.',
};
const PASSWORD: Field = { name: 'password', label: 'Password', type: 'password' };

export function userForm<Name extends Extract<OperationName, `users ${string}`>>(
  operation: Name,
  describe: (
    name: string,
    user: ResultOf<'users show'>,
    screen: ConsoleContext,
  ) => Omit<Form<ResultOf<Name>>, 'parent'>,
): Screen {
  return formScreen(operation, async (screen) => {
    const user = await screen.perform('users show', { user: screen.query.user });
    const target = { user: user.id };
    return {
      target,
      parent: screen.link(loginNameOf(user), 'users show', target),
      ...describe(loginNameOf(user), user, screen),
    };
  });
}

export const RECOVERY =
  'They are signed out everywhere. The API keys that they made and the accounts that they linked end.';

export const USER_FORMS: Screen[] = [
  formScreen('users create', (screen) => ({
    title: 'Create a user',
    lead: 'With a password, they can sign in at once.',
    parent: screen.section('users list'),
    fields: [
      ...PROFILE,
      PASSWORD,
      ROLES,
      { name: 'id', label: 'ID', hint: 'Leave it empty, and one is made.', advanced: true },
    ],
    button: 'Create user',
    done: ({ id }) => ({ to: screen.url('users show', { user: id }), notice: 'The user is created.' }),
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
    lead: 'Their sessions and tokens end for good. Their API keys are suspended until you enable them again.',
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
  userForm('users sign-out', (name) => ({
    title: `Sign ${name} out everywhere?`,
    lead: 'All of their sessions and tokens end. Consents and API keys stay.',
    button: 'Sign out everywhere',
    danger: true,
    done: () => 'The user is signed out everywhere.',
  })),
  userForm('users delete', (name, _user, screen) => ({
    title: `Delete ${name}?`,
    lead: 'Their sessions, consents, tokens and API keys go with them, and their ID is never given to anyone else. This cannot be undone.',
    button: 'Delete user',
    danger: true,
    done: () => ({ to: screen.url('users list'), notice: 'The user is deleted.' }),
  })),
];
