import type { ResultOf } from '../../../core/operations/operations.js';
import { Refusal } from '../../../platform/http/refusal.js';
import { asRefusal, type ConsoleContext, nameOf, type Screen } from '../context.js';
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
    User: { ...link(nameOf(user), 'users show', { user: user.id }), below: user.name },
    Roles: user.roles.map((role) => badge(role)),
    Status: statusOf(user),
    Created: time(user.createdAt),
  }),
});

/** Another source cannot be listed, but it can be asked for one user. */
async function listOrLookUp(visit: ConsoleContext): Promise<PageModel> {
  const sheet = await list.show(visit).catch(asRefusal);
  if (!(sheet instanceof Refusal)) return sheet;
  if (sheet.status !== 409) throw sheet;
  const inputs = [{ name: 'user', label: 'ID, email or username' }];
  return {
    title: 'Users',
    blocks: [
      { view: 'note', text: `${sheet.message} Here you can look one up, unlock them and sign them out.` },
      { view: 'search', action: visit.url('users show'), inputs },
    ],
  };
}

async function show(visit: ConsoleContext): Promise<PageModel> {
  const user = await visit.perform('users show', { user: visit.query.user?.trim() });
  const which = { user: user.id };
  const isStored = Boolean(user.createdAt);
  const added = await visit.additions('users show', user);
  return {
    title: nameOf(user),
    lead: user.name,
    badges: [statusOf(user), user.locked && badge('Locked', 'caution')],
    parent: visit.section('users list'),
    links: isStored
      ? [visit.link('Set roles', 'users set-roles', which), visit.link('Edit', 'users update', which)]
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
      await sessionList.excerpt(visit, which, { without: 'User', empty: 'Not signed in anywhere.' }),
      await consentList.excerpt(visit, which, { without: 'User', empty: 'No app has been allowed anything.' }),
      ...added.blocks,
      await auditList.excerpt(visit, which, { empty: 'Nothing is logged about this user.' }),
      tasksOf(visit, user, isStored, added.tasks),
    ],
  };
}

function tasksOf(
  { link }: ConsoleContext,
  { id, active, locked }: ResultOf<'users show'>,
  isStored: boolean,
  added: Maybe<Task>[],
): Block {
  const which = { user: id };
  const switching = active
    ? { ...link('Disable', 'users disable', which), about: 'Keep them out until you enable them again.' }
    : { ...link('Enable', 'users enable', which), about: 'Let them sign in again.' };
  const lock = locked ? 'Failed attempts are holding their sign-ins back.' : 'Forget their failed sign-ins.';
  return {
    view: 'tasks',
    heading: 'Manage',
    tasks: [
      isStored && { ...link('Set password', 'users set-password', which), about: 'Give them a new password.' },
      { ...link('Unlock', 'users unlock', which), about: lock },
      ...added,
      { ...link('Sign out everywhere', 'users sign-out', which), about: 'End all of their sessions and tokens.' },
      isStored && switching,
      isStored && {
        ...link('Delete', 'users delete', which, { look: 'danger' }),
        about: 'Remove them and all that they own.',
      },
    ],
  };
}

export const USER_PAGES: Screen[] = [
  { ...list, show: listOrLookUp },
  { operation: 'users show', show },
];
