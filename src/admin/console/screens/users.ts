import type { ResultOf } from '../../../core/operations/operations.js';
import { loginNameOf } from '../../../core/users/user.js';
import { Refusal } from '../../../platform/http/refusal.js';
import { asRefusal, type ConsoleContext, type Screen } from '../context.js';
import { listScreen } from '../list.js';
import { type Block, badge, type Cell, code, type Maybe, type PageModel, type Task, time } from '../page-model.js';
import { auditList } from './audit.js';
import { consentList, sessionList } from './sessions.js';

const FACTOR_NAMES = { passkey: 'Passkey', totp: 'Authenticator app' };

const statusOf = ({ active }: { active: boolean }): Cell =>
  active ? badge('Active', 'good') : badge('Disabled', 'bad');

const list = listScreen('users list', {
  title: 'Users',
  group: 'main',
  lead: 'The people who can sign in.',
  empty: 'There is no user in the database yet. Create one.',
  filters: { role: 'Role' },
  links: ({ link }) => [link('Create a user', 'users create', {}, { look: 'primary' })],
  row: (user, { link }) => ({
    User: { ...link(loginNameOf(user), 'users show', { user: user.id }), below: user.name },
    Roles: user.roles.map((role) => badge(role)),
    Status: statusOf(user),
    Created: time(user.createdAt),
  }),
});

/** A user source other than the built-in store cannot be listed, so the page offers to look up one user. */
async function listOrLookUp(screen: ConsoleContext): Promise<PageModel> {
  const page = await list.show(screen).catch(asRefusal);
  if (!(page instanceof Refusal)) return page;
  if (page.status !== 409) throw page;
  const inputs = [{ name: 'user', label: 'ID, email or username' }];
  return {
    title: 'Users',
    blocks: [
      { view: 'note', text: `${page.message} Here you can look one up, unlock them and sign them out.` },
      { view: 'search', action: screen.url('users show'), inputs },
    ],
  };
}

async function show(screen: ConsoleContext): Promise<PageModel> {
  const user = await screen.perform('users show', { user: screen.query.user?.trim() });
  const target = { user: user.id };
  const isStored = Boolean(user.createdAt);
  const added = await screen.additions('users show', user);
  return {
    title: loginNameOf(user),
    lead: user.name,
    badges: [statusOf(user), user.locked && badge('Locked', 'caution')],
    parent: screen.section('users list'),
    links: isStored
      ? [screen.link('Set roles', 'users set-roles', target), screen.link('Edit', 'users update', target)]
      : [],
    blocks: [
      !isStored && { view: 'note', text: 'This user is not in the built-in store, so the profile is read-only here.' },
      {
        view: 'facts',
        facts: {
          ID: code(user.id),
          Email: user.email && [user.email, user.emailVerified ? badge('Verified', 'good') : badge('Not verified')],
          Username: user.username,
          Roles: user.roles.length > 0 ? user.roles.map((role) => badge(role)) : 'None',
          Password: isStored && (user.hasPassword ? 'Set' : 'Not set'),
          'Second factors': user.factors.length > 0 ? user.factors.map((kind) => badge(FACTOR_NAMES[kind])) : 'None',
          Details: Object.keys(user.details).length > 0 && code(JSON.stringify(user.details)),
          Created: time(user.createdAt),
        },
      },
      await sessionList.preview(screen, target, { without: 'User', empty: 'Not signed in anywhere.' }),
      await consentList.preview(screen, target, { without: 'User', empty: 'No app has been allowed anything.' }),
      ...added.blocks,
      await auditList.preview(screen, target, { empty: 'Nothing is logged about this user.' }),
      tasksOf(screen, user, isStored, added.tasks),
    ],
  };
}

function tasksOf(
  { link }: ConsoleContext,
  { id, active, locked }: ResultOf<'users show'>,
  isStored: boolean,
  added: Maybe<Task>[],
): Block {
  const target = { user: id };
  const toggle = active
    ? { ...link('Disable', 'users disable', target), about: 'Keep them out until you enable them again.' }
    : { ...link('Enable', 'users enable', target), about: 'Let them sign in again.' };
  const lock = locked ? 'Failed attempts are holding their sign-ins back.' : 'Forget their failed sign-ins.';
  return {
    view: 'tasks',
    heading: 'Manage',
    tasks: [
      isStored && { ...link('Set password', 'users set-password', target), about: 'Give them a new password.' },
      { ...link('Unlock', 'users unlock', target), about: lock },
      ...added,
      { ...link('Sign out everywhere', 'users sign-out', target), about: 'End all of their sessions and tokens.' },
      isStored && toggle,
      isStored && {
        ...link('Delete', 'users delete', target, { look: 'danger' }),
        about: 'Remove them and all that they own.',
      },
    ],
  };
}

export const USER_PAGES: Screen[] = [
  { ...list, show: listOrLookUp },
  { operation: 'users show', show },
];
