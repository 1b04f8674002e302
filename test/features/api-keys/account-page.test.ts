import { expect, test } from 'vitest';
import { atAccount, newUser, secretOn } from '../../support/account.js';
import { API, INTROSPECTOR, REPORTS } from '../../support/fixtures.js';
import { times } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

const server = await serve({
  account: { apiKeys: { scopes: 'invoices:read reports:read', perUser: 2 } },
  apiKeys: { ttl: '60d' },
});
const someone = async () => atAccount(server, await newUser(server));
const WEEK = 7 * 86_400;
const create = (me, more) =>
  me.post('/api-keys', { name: 'CI', scope: `invoices:read ${API}`, expiresIn: `${WEEK}`, ...more });
const check = (key) => server.introspect(INTROSPECTOR, key);
const keysOf = async ({ user }) => (await server.perform('api-keys list', { userId: user.id })).items;

test('a key is shown once, works as its owner, and is rolled and revoked, all in the audit log', async () => {
  const me = await someone();
  const key = secretOn(await create(me));
  const { jti: id, iat, exp, ...claims } = await check(key);
  expect([claims, exp - iat]).toMatchObject([{ sub: me.user.id, scope: 'invoices:read' }, WEEK]);
  expect((await me.open('/api-keys')).html).not.toContain(key);

  const successor = secretOn(await me.post('/api-keys', { roll: id }));
  expect([(await check(key)).active, (await check(successor)).active]).toEqual([true, true]);
  expect((await me.post('/api-keys', { roll: id })).text).toContain('cannot be replaced');
  await me.post('/api-keys', { revoke: id });
  expect([(await check(key)).active, (await check(successor)).active]).toEqual([false, true]);

  const { items } = await server.perform('audit list', { user: me.user.id, search: 'api-keys revoke' });
  expect(items).toMatchObject([{ via: 'account', actor: me.user.email, outcome: 'done' }]);
});

test.each([
  ['a scope that the operator does not offer', { scope: `invoices:write ${API}` }, 'Tick at least one'],
  ['a resource that cannot check keys', { scope: `reports:read ${REPORTS}` }, 'Tick at least one'],
  ['two resources', { scope: [`invoices:read ${API}`, `reports:read ${REPORTS}`] }, 'for one API'],
  ['no scope', { scope: [] }, 'Tick at least one'],
  ['no expiry', { expiresIn: 'never' }, 'Choose when'],
  ['a life beyond apiKeys.ttl', { expiresIn: `${90 * 86_400}` }, 'Choose when'],
  ['no name', { name: ' ' }, 'Enter a name'],
])('a key with %s is refused', async (_name, fields, error) => {
  const me = await someone();
  const page = await create(me, fields);
  expect([page.status, page.text, await keysOf(me)]).toEqual([400, expect.stringContaining(error), []]);
});

test("nobody makes, rolls or revokes another user's key", async () => {
  const [me, other] = [await someone(), await someone()];
  const key = secretOn(await create(other));
  const before = await keysOf(other);
  const as = { userId: other.user.id, user: other.user.id };
  for (const fields of [{ roll: before[0].id }, { revoke: before[0].id }, { revoke: key }])
    expect((await me.post('/api-keys', { ...as, ...fields })).status).toBe(404);
  expect((await check(secretOn(await create(me, as)))).sub).toBe(me.user.id);
  expect(await keysOf(other)).toEqual(before);
});

test('a key that only an operator could make can be revoked by its owner, and not rolled', async () => {
  const me = await someone();
  const { id } = await server.perform('api-keys create', { userId: me.user.id, scopes: 'invoices:write' });
  expect((await me.post('/api-keys', { roll: id })).status).toBe(409);
  await me.post('/api-keys', { revoke: id });
  expect(await keysOf(me)).toEqual([]);
});

test('the limit on keys holds against forms in parallel, and leaves room to roll', async () => {
  const me = await someone();
  await times(6, () => create(me));
  expect((await keysOf(me)).length).toBeLessThanOrEqual(2);
  for (let count = 0; count < 2; count++) await create(me);
  expect((await create(me)).text).toContain('You can have 2 keys');
  expect(secretOn(await me.post('/api-keys', { roll: (await keysOf(me))[0].id }))).toBeDefined();
});
