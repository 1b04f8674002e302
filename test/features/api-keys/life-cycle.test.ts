import { createHash } from 'node:crypto';
import { expect, test, vi } from 'vitest';
import { API, INTROSPECTOR, MEMBER, OWNER, REPORTS, SHOP } from '../../support/fixtures.js';
import { times } from '../../support/protocol.js';
import { mistyped, withWrongSecret } from './foreign-keys.js';
import { keyServer } from './key-server.js';

const { server, oauth, sql, ask, newUser } = await keyServer();
const keys = oauth.apiKeys;
const create = (userId = OWNER.id, more = {}) => keys.create(userId, { scopes: 'invoices:read', ...more });
const lifeOf = ({ createdAt, expiresAt }) => (Date.parse(expiresAt) - Date.parse(createdAt)) / 1000;
const INACTIVE = { active: false };

test("introspection describes a key, but only to its API's introspectors", async () => {
  const { key, id, createdAt, expiresAt } = await create();
  expect(await ask(key)).toEqual({
    ...{ active: true, token_type: 'api_key', iss: server.issuer, aud: API, jti: id, scope: 'invoices:read' },
    ...{ sub: OWNER.id, username: OWNER.email, roles: ['admin'] },
    ...{ iat: Date.parse(createdAt) / 1000, exp: Date.parse(expiresAt) / 1000 },
  });
  expect(await server.introspect(SHOP, key)).toEqual(INACTIVE);
  expect((await server.introspect({ ...INTROSPECTOR, client_secret: 'wrong' }, key)).error).toBe('invalid_client');
  expect(await ask(withWrongSecret(key))).toEqual(INACTIVE);
});

test('a user has several keys, each with a name, scopes, an expiry and a time of last use', async () => {
  const user = await newUser();
  const { key, ...used } = await create(user, { name: 'Backup', expiresIn: '2h' });
  const { key: _, ...unused } = await create(user, { scopes: ['invoices:write'], expiresIn: 'never' });
  await ask(key);
  expect(await keys.list(user)).toEqual([{ ...used, lastUsedAt: expect.stringMatching(/^20.*Z$/) }, unused]);
  expect([used.name, lifeOf(used), lifeOf(await create())]).toEqual(['Backup', 7200, 365 * 86_400]);
  expect(unused).toMatchObject({ scopes: ['invoices:write'], expiresAt: null, lastUsedAt: null });
});

test('the database has a digest of the secret, and the digest is no key', async () => {
  const { key, id } = await create();
  await ask(key);
  const secret = key.slice(-41, -9);
  const [row] = await sql('select * from grantry.api_keys where id = $1', [id]);
  expect(row.digest).toBe(createHash('sha256').update(secret).digest('base64url'));
  expect(JSON.stringify(row)).not.toContain(secret.slice(0, 10));
  expect(await ask(row.digest)).toEqual(INACTIVE);
});

test('a bad checksum is refused with no look-up', async () => {
  const { key } = await create();
  await sql('alter table grantry.api_keys rename to hidden');
  const answers = [await ask(mistyped(key)), await ask(key)];
  await sql('alter table grantry.hidden rename to api_keys');
  expect(answers).toMatchObject([INACTIVE, { error: 'server_error' }]);
});

test('a key that has expired is refused, cannot be rolled, and stays listed', async () => {
  const user = await newUser();
  const { key, id } = await create(user, { expiresIn: 1 });
  await vi.waitFor(async () => expect(await ask(key)).toEqual(INACTIVE), 20_000);
  await expect(keys.roll(user, id)).rejects.toThrow(/expired/);
  expect(await keys.list(user)).toHaveLength(1);
});

test('a rolled key works beside its successor for the overlap, and no longer', async () => {
  const old = await create(OWNER.id, { name: 'Deploy', expiresIn: '30d' });
  const next = await keys.roll(OWNER.id, old.id);
  expect([next.name, next.scopes, lifeOf(next)]).toEqual(['Deploy', ['invoices:read'], 30 * 86_400]);
  expect((await ask(old.key)).exp).toBe(Date.parse(next.createdAt) / 1000 + 86_400);

  const last = await keys.roll(OWNER.id, next.id, { overlap: '1s' });
  await vi.waitFor(async () => expect(await ask(next.key)).toEqual(INACTIVE), 20_000);
  expect((await ask(last.key)).active).toBe(true);
});

test("an overlap never lengthens a key's life, and of several rolls at once one wins", async () => {
  const old = await create(OWNER.id, { expiresIn: '1h' });
  const won = await times(5, () => keys.roll(OWNER.id, old.id).then(Boolean, () => false));
  expect(won.filter(Boolean)).toHaveLength(1);
  expect((await ask(old.key)).exp).toBe(Date.parse(old.expiresAt) / 1000);
});

test("no call reaches another user's key", async () => {
  const { key, id } = await create();
  const notFound = { status: 404 };
  for (const given of [id, key]) await expect(keys.revoke(MEMBER.id, given)).rejects.toMatchObject(notFound);
  await expect(keys.roll(MEMBER.id, id, { userId: OWNER.id })).rejects.toMatchObject(notFound);
  await expect(keys.list(undefined)).rejects.toThrow(/user's id/);
  expect((await create(MEMBER.id, { userId: OWNER.id })).userId).toBe(MEMBER.id);
  expect((await ask(key)).active).toBe(true);
});

test("a key has its owner's roles of today, rests while the account is off, and dies with it", async () => {
  const user = await newUser(['admin']);
  const { key } = await create(user);
  const change = (to) => sql(`update grantry.users set ${to} where id = $1`, [user]);
  expect((await ask(key)).roles).toEqual(['admin']);
  await change(`roles = '{reader}', active = false`);
  expect(await ask(key)).toEqual(INACTIVE);
  await expect(create(user)).rejects.toThrow(/switched off/);
  await change('active = true');
  expect((await ask(key)).roles).toEqual(['reader']);

  await sql('delete from grantry.users where id = $1', [user]);
  await expect(create(user)).rejects.toThrow(/no user/);
  await newUser(['admin'], user);
  expect(await ask(key)).toEqual(INACTIVE);
});

test('revokeUser leaves no key, even one that is being rolled', async () => {
  const user = await newUser();
  const made = await times(8, () => create(user));
  await Promise.allSettled([...made.map(({ id }) => keys.roll(user, id)), oauth.revokeUser(user)]);
  expect(await keys.list(user)).toEqual([]);
});

test.each([
  [{ scopes: 'invoices:raed' }, /Did you mean invoices:read\?/],
  [{ scopes: 'invoices:read reports:read' }, /one resource/],
  [{ scopes: 'reports:read' }, `No API could check a key for ${REPORTS}`],
  [{ resource: 'https://other.example' }, /no resource/],
  [{ expiresIn: '0s' }, /expiresIn must be/],
  [{ name: 'two\nlines' }, /name must not/],
  [{ roles: ['admin'] }, /roles is not a known key/],
])('a key described as %j is refused', async (description, message) => {
  await expect(create(OWNER.id, description)).rejects.toThrow(message);
});
