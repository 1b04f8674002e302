import argon2 from 'argon2';
import { expect, test } from 'vitest';
import { MEMBER, OWNER, WORKER } from '../../support/fixtures.js';
import { times } from '../../support/protocol.js';
import { EXAMPLE, EXAMPLE_PARTS, phpHash, sealed, withWrongSecret } from './foreign-keys.js';
import { keyServer } from './key-server.js';

const { oauth, sql, ask, newUser } = await keyServer({
  apiKeys: {
    prefix: 'myco_sandbox',
    // The first has the length of the second's keys, and reads them wrongly.
    fallbacks: [
      { prefix: 'myco', identifierLength: 9, secretLength: 16 },
      { prefix: 'myco', version: 1 },
    ],
  },
});
const SECRET = 'sixteen_letters_';
const record = (identifier, more) => ({
  ...{ identifier, userId: OWNER.id, hash: phpHash(SECRET), scopes: 'invoices:read' },
  ...more,
});
const oldKey = (identifier) => sealed(`myco_${identifier}_${SECRET}`);
const stored = async (id) => (await sql('select digest, imported_hash from grantry.api_keys where id = $1', [id]))[0];

test('a key that PHP stored as bcrypt works, and has a digest instead from its first use', async () => {
  const { identifier, secret } = EXAMPLE_PARTS;
  expect(await oauth.apiKeys.import([record(identifier, { hash: phpHash(secret) })])).toEqual({
    imported: 1,
    skipped: 0,
  });
  expect((await ask(withWrongSecret(EXAMPLE))).active).toBe(false);
  expect(await stored(identifier)).toEqual({ digest: null, imported_hash: expect.stringMatching(/^\$2y\$/) });

  for (const answer of await times(3, () => ask(EXAMPLE)))
    expect(answer).toMatchObject({ active: true, sub: OWNER.id });
  expect(await stored(identifier)).toEqual({ digest: expect.any(String), imported_hash: null });
  expect([(await ask(EXAMPLE)).active, (await ask(withWrongSecret(EXAMPLE))).active]).toEqual([true, false]);
});

test('a 1.x key is found through the fallbacks, and rolls into the primary format', async () => {
  await oauth.apiKeys.import([record('_old_one')]);
  expect(await ask(oldKey('_old_one'))).toMatchObject({ active: true, jti: '_old_one' });
  expect(await oauth.apiKeys.roll(OWNER.id, '_old_one')).toMatchObject({
    key: expect.stringMatching(/^myco_sandbox_\w{40}_[\da-f]{8}$/),
    expiresAt: null,
  });
});

test('an argon2 hash is taken too', async () => {
  await oauth.apiKeys.import([record('argon2id', { hash: await argon2.hash(SECRET) })]);
  expect((await ask(oldKey('argon2id'))).active).toBe(true);
});

test('importing again does not bring back a revoked key', async () => {
  await oauth.apiKeys.import([record('revoked1')]);
  await oauth.apiKeys.revoke(OWNER.id, oldKey('revoked1'));
  expect(await oauth.apiKeys.import([record('revoked1'), record('another1')])).toEqual({ imported: 1, skipped: 1 });
  expect((await ask(oldKey('revoked1'))).active).toBe(false);
});

test("a database's nulls, padding and times are understood", async () => {
  const userId = await newUser();
  const noon = ['2090-01-31 12:00:00+00', '2090-01-31T13:30:00+0130', '2090-01-31T07:00:00.000-05:00'];
  const expiries = [...noon, new Date('2090-01-31T12:00:00Z'), '', null];
  await oauth.apiKeys.import(
    expiries.map((expiresAt, index) => record(`exports${index} `, { userId, expiresAt, name: null, resource: '' })),
  );
  expect((await oauth.apiKeys.list(userId)).map(({ expiresAt }) => expiresAt)).toEqual([
    ...Array(4).fill('2090-01-31T12:00:00Z'),
    ...[null, null],
  ]);
});

test("no key is imported for a user whose id is a client's", async () => {
  const userId = await newUser([], WORKER.client_id);
  await expect(oauth.apiKeys.import([record('namesake', { userId })])).rejects.toThrow(/also a client's id/);
  expect(await stored('namesake')).toBeUndefined();
});

test.each([
  [{ hash: SECRET }, /keys\[1\]: The hash is plain text/],
  [{ hash: phpHash(SECRET).slice(0, 50) }, /damaged or unsupported \$2y\$/],
  [{ hash: phpHash(SECRET).replace('$04$', '$03$') }, /cost/],
  [{ hash: phpHash(SECRET).replace('$04$', '$31$') }, /cost/],
  [{ identifier: 'short' }, /apiKeys\.fallbacks/],
  [{ identifier: 'has-dash' }, /apiKeys\.fallbacks/],
  [{ identifier: 'goodgood' }, /same identifier/],
  [{ identifier: 'members1' }, /another user's key/],
  [{ userId: 'nobody' }, /no user nobody/],
  [{ expiresAt: '2090-01-31 12:00:00' }, /keys\[1\]\.expiresAt must be a time with its zone/],
  [{ expires_at: '2020-01-31T12:00:00Z' }, /Did you mean expiresAt/],
])('bad record %# stops the whole import, and no hash is quoted', async (change, message) => {
  await oauth.apiKeys.import([record('members1', { userId: MEMBER.id })]);
  const bad = record('badbadba', change);
  const error = await oauth.apiKeys.import([record('goodgood'), bad]).catch((refusal) => refusal);
  expect(error.message).toMatch(message);
  expect(error.message).not.toContain(bad.hash.slice(7));
  expect(await stored('goodgood')).toBeUndefined();
});
