import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect, test, vi } from 'vitest';
import { apiKey, bearer, createGuard } from '../../src/guard/index.js';
import { createTestServer } from '../../src/testing/index.js';
import { ROOT, run } from '../support/command.js';
import { API, FIRST_PARTY, OWNER } from '../support/fixtures.js';
import { afterwards, scratchFolder } from '../support/lifetime.js';
import { protocolOf } from '../support/protocol.js';

const auth = await createTestServer({
  audience: API,
  scopes: ['invoices:read'],
  clients: [FIRST_PARTY],
  users: [OWNER],
});
afterAll(auth.close);

const local = createGuard([bearer(auth.api), apiKey(auth.api)]);
const introspecting = createGuard([bearer({ ...auth.api, introspect: true })]);
const withToken = (token, guard = local) => guard({ url: '/', headers: { authorization: `Bearer ${token}` } });
const withKey = (key) => local({ url: '/', headers: { 'x-api-key': key } });

test('a token or a key is minted for any user and scope', async () => {
  const token = await auth.token({ id: '7', roles: ['editor'] }, 'any:thing else');
  const key = await auth.apiKey('7', ['any:thing', 'else']);
  for (const { user } of [await withToken(token), await withToken(token, introspecting), await withKey(key)]) {
    expect(user).toMatchObject({ id: '7', roles: ['editor'], scopes: ['any:thing', 'else'] });
  }
  expect((await withToken(await auth.token('8', 'a'))).user).toMatchObject({ id: '8', roles: [], scopes: ['a'] });
  expect((await withToken(await auth.token(OWNER.id, 'a'))).user.roles).toEqual(OWNER.roles);
});

test("a token with none of the API's scopes is refused, as that of a real server is", async () => {
  expect((await withToken(await auth.token(OWNER.id))).error.code).toBe('wrong_audience');
  expect((await withToken(await auth.token(OWNER.id, 'openid email'))).error.code).toBe('wrong_audience');
});

test('for an API without scopes, a token or a key needs none', async () => {
  const plain = await createTestServer();
  afterwards(plain.close);
  const guard = createGuard([bearer(plain.api), apiKey(plain.api)]);
  const admin = { id: '1', roles: ['admin'] };
  await plain.apiKey(admin, 'some:scope');
  const byKey = await guard({ url: '/', headers: { 'x-api-key': await plain.apiKey(admin) } });
  expect(byKey.user).toMatchObject({ ...admin, scopes: [] });
  expect((await withToken(await plain.token(admin), guard)).user).toMatchObject({ ...admin, scopes: [] });
  expect((await withToken(await plain.token(admin, 'openid'), guard)).error.code).toBe('wrong_audience');
}, 120_000);

test('a token can be expired, and have any claim', async () => {
  const tokenWith = async (options) => withToken(await auth.token('9', 'a', options));
  expect((await tokenWith({ expiresIn: -60 })).error.code).toBe('token_expired');
  expect((await tokenWith({ claims: { tenant: 3 } })).user.details.tenant).toBe(3);
  expect((await tokenWith({ claims: { aud: 'https://other.example' } })).response.status).toBe(401);
});

test('what was minted can be revoked', async () => {
  const [token, key] = [await auth.token('10', 'a'), await auth.apiKey('10', 'a')];
  const verdicts = () => Promise.all([withToken(token), withKey(key)]);
  expect(await verdicts()).toMatchObject([{ user: { id: '10' } }, { user: { id: '10' } }]);
  await auth.oauth.revokeUser('10');
  await sleep(1000);
  expect((await verdicts()).map(({ error }) => error?.code)).toEqual(['token_revoked', 'api_key_inactive']);
});

test('a declared client and user go through the real flow', async () => {
  const { access_token } = await protocolOf(auth.issuer).tokens(FIRST_PARTY);
  expect((await withToken(access_token)).user).toMatchObject({ id: OWNER.id, clientId: FIRST_PARTY.client_id });
});

test('it does not start with bad options, or in production', async () => {
  await expect(createTestServer({ scope: ['a'] })).rejects.toThrow(/scope is not a known key/);
  afterwards(vi.unstubAllEnvs);
  vi.stubEnv('NODE_ENV', 'production');
  await expect(createTestServer()).rejects.toThrow(/NODE_ENV=production/);
});

test('the sample in the docs passes, ends by itself and leaves no files', async () => {
  const [, sample] = /```js\n(.*?)```/s.exec(readFileSync(`${ROOT}docs/reference/testing.md`, 'utf8'));
  const [cwd, temporary] = [scratchFolder({ 'api.test.mjs': sample }), scratchFolder()];
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/grantry'));
  symlinkSync(join(ROOT, 'node_modules/koa'), join(cwd, 'node_modules/koa'));

  const tests = run(process.execPath, ['--test-reporter=tap', 'api.test.mjs'], { cwd, env: { TMPDIR: temporary } });
  expect(await tests.exited, tests.output).toBe(0);
  expect(tests.stdout).toContain('# pass 2');
  expect([readdirSync(temporary), readdirSync(cwd).sort()]).toEqual([[], ['api.test.mjs', 'node_modules']]);
}, 120_000);
