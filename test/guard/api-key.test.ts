import { setTimeout as sleep } from 'node:timers/promises';
import Koa from 'koa';
import { expect, test } from 'vitest';
import { apiKey, authenticate, bearer, requireScope } from '../../src/guard/index.js';
import { EXAMPLE, mistyped, withWrongSecret } from '../features/api-keys/foreign-keys.js';
import { keyServer } from '../features/api-keys/key-server.js';
import { API, INTROSPECTOR, OWNER, REPORTS, WORKER } from '../support/fixtures.js';
import { toAnswer } from '../support/protocol.js';
import { listen } from '../support/server.js';

const { server, oauth, sql, newUser } = await keyServer();
const client = { id: INTROSPECTOR.client_id, secret: INTROSPECTOR.client_secret };
const api = { issuer: server.issuer, audience: API, client };
const create = (userId = OWNER.id, scopes = 'invoices:read') => oauth.apiKeys.create(userId, { scopes });
const refused = (code, status = 401) => ({ status, body: { code } });

async function guarded(...adapters) {
  const app = new Koa().use(authenticate(adapters)).use(requireScope('invoices:read'));
  app.silent = true;
  app.use((ctx) => {
    ctx.body = ctx.state.user;
  });
  const { origin } = await listen(app.callback());
  return async (value, header = 'X-API-Key') =>
    toAnswer(await fetch(origin, { headers: value && { [header]: value } }));
}
const call = await guarded(bearer(api), apiKey(api));

test('a key gives its owner, with the scopes of the key and no client', async () => {
  expect((await call((await create()).key)).body).toEqual({
    ...{ id: OWNER.id, identity: OWNER.email, roles: ['admin'], scopes: ['invoices:read'] },
    details: expect.objectContaining({ token_type: 'api_key' }),
  });
  expect(await call((await create(OWNER.id, 'invoices:write')).key)).toMatchObject(refused('scope_missing', 403));
  expect((await call()).headers.get('www-authenticate')).toContain('ApiKey header="X-API-Key"');
});

test("a wrong secret, an unknown key and another API's key are refused alike", async () => {
  const { key } = await create();
  const callReports = await guarded(apiKey({ ...api, audience: REPORTS }));
  for (const answer of [await call(withWrongSecret(key)), await call(EXAMPLE), await callReports(key)]) {
    expect(answer).toMatchObject(refused('api_key_inactive'));
  }
});

test('a bad checksum is refused without asking the issuer, and an issuer that fails is 503', async () => {
  let asked = 0;
  const broken = await listen((_request, response) => response.writeHead(500).end(String(++asked)));
  const callAlone = await guarded(apiKey({ ...api, issuer: broken.origin }));
  for (const key of [mistyped(EXAMPLE), EXAMPLE.slice(0, -1), `"${EXAMPLE}"`, 'é', 'x'.repeat(5000)]) {
    expect(await callAlone(key)).toMatchObject(refused('api_key_malformed'));
  }
  expect(asked).toBe(0);
  expect([(await callAlone(EXAMPLE)).status, asked]).toEqual([503, 1]);
});

test.each([
  ['it is revoked', ({ userId, id }) => oauth.apiKeys.revoke(userId, id)],
  ['it is rolled with no overlap', ({ userId, id }) => oauth.apiKeys.roll(userId, id, { overlap: 0 })],
  ['its owner is switched off', ({ userId }) => sql('update grantry.users set active = false where id = $1', [userId])],
])('a key is refused one second after %s', async (_name, end) => {
  const created = await create(await newUser());
  expect((await call(created.key)).status).toBe(200);
  await end(created);
  await sleep(1000);
  expect(await call(created.key)).toMatchObject(refused('api_key_inactive'));
});

test('the header is a setting', async () => {
  const { key } = await create();
  const callOwn = await guarded(apiKey({ ...api, header: 'Acme-Key' }));
  expect([(await callOwn(key, 'acme-key')).status, (await callOwn(key)).status]).toEqual([200, 401]);
});

test('keys and tokens can share the Authorization header, in either order, but only if asked to', async () => {
  const { key } = await create();
  const token = (await server.clientCredentials(WORKER, { scope: 'invoices:read' })).body.access_token;
  const adapters = [bearer(api), apiKey({ ...api, header: 'Authorization' })];
  for (const callBoth of [await guarded(...adapters), await guarded(...adapters.toReversed())]) {
    expect((await callBoth(`Bearer ${key}`, 'authorization')).body.id).toBe(OWNER.id);
    expect((await callBoth(`Bearer ${token}`, 'authorization')).body.id).toBe(WORKER.client_id);
  }
  expect([(await call(`Bearer ${key}`, 'authorization')).status, (await call(token)).status]).toEqual([401, 401]);
});

test('an adapter without a client, or with a bad header, is refused at once', () => {
  expect(() => apiKey({ ...api, client: undefined })).toThrow(/needs client/);
  expect(() => apiKey({ ...api, header: 'X-API-Key: ' })).toThrow(/name of a header/);
});
