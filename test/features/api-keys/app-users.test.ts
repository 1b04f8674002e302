import { expect, test } from 'vitest';
import { emptyDatabase } from '../../support/database.js';
import { INTROSPECTOR, MEMBER, SETTINGS, WORKER } from '../../support/fixtures.js';
import { embed, serve } from '../../support/server.js';

async function appWith(options) {
  const app = await embed((koa, oauth) => koa.use(oauth.routes()), { users: [], ...options });
  return {
    oauth: app.oauth,
    create: (userId, scopes = 'invoices:read') => app.oauth.apiKeys.create(userId, { scopes }),
    ask: ({ key }) => app.introspect(INTROSPECTOR, key),
  };
}

test('an app without a user source has keys for any user it names, with no roles, until it revokes the user', async () => {
  const { oauth, create, ask } = await appWith({});
  const first = await create(42);
  const second = await oauth.apiKeys.roll('42', first.id);
  for (const key of [first, second]) expect(await ask(key)).toMatchObject({ active: true, sub: '42', roles: [] });
  await oauth.revokeUser('42');
  expect([await ask(first), await ask(second)]).toEqual([{ active: false }, { active: false }]);
});

test.each([false, true])("a user whose id is a client's gets no key (client disabled: %s)", async (disabled) => {
  const { create } = await appWith({ clients: [INTROSPECTOR, { ...WORKER, disabled }] });
  await expect(create(WORKER.client_id)).rejects.toThrow(/also a client's id/);
});

test('a key stops working while a client of the settings has the id of its owner', async () => {
  const storage = await emptyDatabase();
  const before = await appWith({ ...storage, clients: [INTROSPECTOR] });
  const [key, other] = [await before.create(WORKER.client_id), await before.create('42')];
  await before.oauth.close();

  const during = await appWith({ ...storage, clients: [INTROSPECTOR, WORKER] });
  expect(await during.ask(key)).toEqual({ active: false });
  expect(await during.ask(other)).toMatchObject({ active: true });
  await during.oauth.close();

  const after = await appWith({ ...storage, clients: [INTROSPECTOR] });
  expect(await after.ask(key)).toMatchObject({ active: true, sub: WORKER.client_id });
});

test.each([
  { source: 'operator', disabled: false, isRefused: true },
  { source: 'operator', disabled: true, isRefused: true },
  { source: 'portal', disabled: false, isRefused: true },
  { source: 'registration', disabled: false, isRefused: false },
  { source: 'document', disabled: false, isRefused: false },
])('old and new keys of a user whose id a stored client gets: %o', async ({ source, disabled, isRefused }) => {
  const server = await serve({ users: [{ ...MEMBER, id: '42' }] });
  const create = () => server.perform('api-keys create', { userId: '42', scopes: 'invoices:read' });
  const ask = ({ key }) => server.introspect(INTROSPECTOR, key);
  const key = await create();
  await server.sql('insert into grantry.clients (id, source, subject, metadata) values ($1, $2, $3, $4)', [
    '42',
    source,
    source === 'portal' ? '7' : null,
    { grant_types: ['client_credentials'], redirect_uris: [], disabled },
  ]);
  expect((await ask(key)).active).toBe(!isRefused);
  if (isRefused) await expect(create()).rejects.toThrow(/also a client's id/);
  else expect(await ask(await create())).toMatchObject({ active: true });
});

test('once an app has a user source, that decides about every key, and settings limit its scopes', async () => {
  const storage = await emptyDatabase();
  const before = await appWith(storage);
  const key = await before.create('42', 'invoices:read invoices:write');
  await before.oauth.close();

  const people = new Map([['42', { id: '42', roles: ['editor'] }]]);
  const { create, ask } = await appWith({
    ...storage,
    userSource: { find: async (id) => people.get(id), checkPassword: async () => undefined },
    resources: [{ ...SETTINGS.resources[0], scopes: { 'invoices:read': 'See your invoices' } }],
    clients: [INTROSPECTOR],
  });
  expect(await ask(key)).toMatchObject({ roles: ['editor'], scope: 'invoices:read' });
  people.set('42', { id: '42', active: false });
  expect(await ask(key)).toEqual({ active: false });
  people.clear();
  expect(await ask(key)).toEqual({ active: false });
  await expect(create('42')).rejects.toThrow(/no user 42/);
});
