import type { Screen } from '../context.js';
import { formScreen } from '../form.js';
import { listScreen } from '../list.js';
import { codes, time } from '../page-model.js';

export const sessionList = listScreen('sessions list', {
  title: 'Sessions',
  group: 'access',
  lead: 'The browsers that are signed in here.',
  empty: 'Nobody is signed in. A session appears when someone uses the login page.',
  filters: { user: 'User' },
  row: async ({ id, userId, address, userAgent, createdAt, lastSeenAt }, { link, person }) => ({
    User: await person(userId),
    Browser: { text: address, below: userAgent },
    'Signed in': time(createdAt),
    'Last seen': time(lastSeenAt),
    '': link('Revoke', 'sessions revoke', { id, user: userId }, { label: `Revoke the session of ${createdAt}` }),
  }),
});

export const consentList = listScreen('consents list', {
  title: 'Consents',
  group: 'access',
  lead: 'What users have allowed clients to do.',
  empty: 'There is no consent yet. One appears when a user allows an app on the consent page.',
  filters: { user: 'User', client_id: 'Client ID' },
  row: async ({ userId: user, clientId: client_id, resource, scopes, createdAt }, { link, person, client }) => ({
    User: await person(user),
    Client: [await client(client_id), { text: '', below: resource }],
    Scopes: codes(scopes),
    Given: time(createdAt),
    '': link('Revoke', 'consents revoke', { user, client_id }, { label: `Revoke the consent to ${client_id}` }),
  }),
});

export const SESSION_SCREENS: Screen[] = [
  sessionList,
  formScreen('sessions revoke', async (screen) => {
    const { id, user } = screen.query;
    const { items } = await screen.perform('sessions list', { user, limit: 500 });
    const found = items.find((session) => session.id === id);
    const facts = found && {
      User: await screen.person(found.userId),
      Address: found.address,
      Browser: found.userAgent,
      'Last seen': time(found.lastSeenAt),
    };
    return {
      title: 'Revoke this session?',
      lead: 'That browser is signed out, and the clients that it signed in to are told. Refresh tokens stay.',
      parent: screen.section('sessions list'),
      above: [facts && { view: 'facts', facts }],
      target: { id },
      button: 'Revoke session',
      danger: true,
      done: () => 'The session is revoked.',
    };
  }),

  consentList,
  formScreen('consents revoke', async (screen) => {
    const { user, client_id } = screen.query;
    return {
      title: 'Revoke this consent?',
      lead: "The client's tokens for this user end, at every resource. The user is asked again next time.",
      parent: screen.section('consents list'),
      above: [
        {
          view: 'facts',
          facts: { User: await screen.person(user ?? null), Client: await screen.client(client_id ?? null) },
        },
      ],
      target: { user, client_id },
      button: 'Revoke consent',
      danger: true,
      done: () => 'The consent is revoked.',
    };
  }),
];
