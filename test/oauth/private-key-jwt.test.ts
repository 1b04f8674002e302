import { SignJWT, UnsecuredJWT } from 'jose';
import * as oidc from 'openid-client';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DEVICE_CODE, SETTINGS, SHOP } from '../support/fixtures.js';
import { codeFlow, discover } from '../support/openid-client.js';
import { clientKey } from '../support/proofs.js';
import { times } from '../support/protocol.js';
import { REGISTRATION, registered } from '../support/registration.js';
import { listen, serve } from '../support/server.js';

const keys = { ES256: await clientKey(), RS256: await clientKey('RS256'), Ed25519: await clientKey('Ed25519') };
const key = keys.ES256;
let fetches = 0;
const host = await listen((_request, response) => response.end(fetches++ >= 0 && JSON.stringify(key.jwks)));

const base = {
  ...SHOP,
  client_secret: undefined,
  token_endpoint_auth_method: 'private_key_jwt',
  grant_types: [...SHOP.grant_types, 'client_credentials', DEVICE_CODE],
};
const SIGNER = { ...base, client_id: 'signer', jwks: { keys: Object.values(keys).flatMap(({ jwks }) => jwks.keys) } };
const REMOTE = { ...base, client_id: 'remote', jwks_uri: `${host.origin}/keys` };
const LENIENT = { ...SIGNER, client_id: 'lenient', allowEndpointAudience: true };
const server = await serve({ clients: [...SETTINGS.clients, SIGNER, REMOTE, LENIENT], registration: REGISTRATION });
const tokenWith = (form, at = server) => at.clientCredentials(undefined, form);
const now = Math.floor(Date.now() / 1000);

test.each(Object.keys(keys))('openid-client authenticates with %s at every endpoint', async (alg) => {
  const config = await discover(server, SIGNER, oidc.PrivateKeyJwt(keys[alg].privateKey));
  const { refresh_token } = await codeFlow(config, SIGNER, { push: true });
  const { access_token } = await oidc.refreshTokenGrant(config, refresh_token);
  expect((await oidc.tokenIntrospection(config, access_token)).active).toBe(true);
  await oidc.tokenRevocation(config, access_token);
  expect((await oidc.tokenIntrospection(config, access_token)).active).toBe(false);
});

test('of twenty uses of one assertion, at any endpoint, one wins', async () => {
  const assertion = await key.assertion('signer', server.issuer);
  const answers = await times(20, (index) =>
    index % 2 ? tokenWith(assertion) : server.post('/oauth2/introspect', undefined, { ...assertion, token: 'any' }),
  );
  expect(answers.map(({ status }) => status).sort()).toEqual([200, ...Array(19).fill(401)]);
});

const introspectAs = async (id, audience, at = server) =>
  at.post('/oauth2/introspect', undefined, { ...(await key.assertion(id, audience)), token: 'any' });
const refusal = (words) => ({
  status: 401,
  body: { error: 'invalid_client', error_description: expect.stringContaining(words) },
});

test.each(['/oauth2/token', '/oauth2/introspect'])('%s is an audience only with the switch', async (path) => {
  expect(await introspectAs('signer', server.url(path))).toMatchObject(refusal('set allowEndpointAudience on'));
  expect((await introspectAs('lenient', server.url(path))).status).toBe(200);
});

test.each(['signer', 'lenient'])('the client %s may name the issuer in a list, but no second audience', async (id) => {
  const [other, endpoint] = ['https://other.example', server.url('/oauth2/token')];
  expect((await introspectAs(id, [server.issuer])).status).toBe(200);
  for (const audience of [[other, server.issuer], [server.issuer, endpoint], [endpoint, other], other])
    expect(await introspectAs(id, audience)).toMatchObject(refusal(`the issuer ${server.issuer} and nothing else`));
});

test('a stored client gets the switch from an operator', async () => {
  const { token_endpoint_auth_method, jwks } = SIGNER;
  await server.perform('clients create', { client_id: 'stored', token_endpoint_auth_method, jwks, grant_types: [] });
  expect((await introspectAs('stored', server.url('/oauth2/token'))).status).toBe(401);
  const updated = await server.perform('clients update', { client_id: 'stored', allowEndpointAudience: true });
  expect(updated.allowEndpointAudience).toBe(true);
  expect((await introspectAs('stored', server.url('/oauth2/token'))).status).toBe(200);
});

test('a client that registers itself cannot choose the switch, and gets it from the settings', async () => {
  const metadata = { token_endpoint_auth_method: 'private_key_jwt', jwks: key.jwks, allowEndpointAudience: true };
  const attempt = async (at) => introspectAs((await registered(at, metadata)).client_id, at.url('/oauth2/token'), at);
  expect(await attempt(server)).toMatchObject(refusal('set registration.allowEndpointAudience'));

  const registration = { ...REGISTRATION, allowEndpointAudience: true };
  const lenient = await serve({ clients: [...SETTINGS.clients, SIGNER], registration });
  expect((await attempt(lenient)).status).toBe(200);
  expect((await introspectAs('signer', lenient.url('/oauth2/token'), lenient)).status).toBe(401);
});

test('an assertion names the client where an authorization starts too, without client_id', async () => {
  const start = async (path, form) =>
    (await server.post(path, undefined, { ...form, ...(await key.assertion('signer', server.issuer)) })).body;
  expect(await start('/oauth2/device/authorize')).toHaveProperty('user_code');
  const pushed = { response_type: 'code', redirect_uri: SIGNER.redirect_uris[0] };
  expect(await start('/oauth2/par', pushed)).toHaveProperty('request_uri');
});

const forged = async (client_assertion) => ({ ...(await key.assertion('signer', server.issuer)), client_assertion });
const claims = (iss) => ({ iss, sub: iss, aud: server.issuer, exp: now + 600, jti: 'forged' });

test.each([
  ['for another server', () => key.assertion('signer', 'https://other.example')],
  ['that has expired', () => key.assertion('signer', server.issuer, { exp: now - 60 })],
  ['that lasts for a year', () => key.assertion('signer', server.issuer, { exp: now + 365 * 86_400 })],
  ['without a jti', () => key.assertion('signer', server.issuer, { jti: undefined })],
  ['from another issuer', () => key.assertion('signer', server.issuer, { iss: 'shop' })],
  ['by another key', async () => (await clientKey()).assertion('signer', server.issuer)],
  ['for a client with a secret', () => key.assertion('shop', server.issuer)],
  ['that is not signed', () => forged(new UnsecuredJWT(claims('signer')).encode())],
  [
    "signed with the provider's stand-in for a secret",
    async () =>
      forged(await new SignJWT(claims('shop')).setProtectedHeader({ alg: 'HS256' }).sign(Buffer.from('unused'))),
  ],
  ['that is left out', () => ({ client_id: 'signer' })],
  ['that is replaced by a secret', () => ({ client_id: 'signer', client_secret: 'unused' })],
])('an assertion %s is invalid_client', async (_name, make) => {
  expect(await tokenWith(await make())).toMatchObject({ status: 401, body: { error: 'invalid_client' } });
});

test("a declared client's keys are fetched from a private address, and are then kept", async () => {
  for (let count = 0; count < 2; count++)
    expect((await tokenWith(await key.assertion('remote', server.issuer))).status).toBe(200);
  expect(fetches).toBe(1);
});

test.each([
  ['drops it', async () => JSON.stringify((await clientKey()).jwks)],
  ['no longer answers with keys', () => 'gone'],
])('a fetched key stops working once it is out of date and its jwks_uri %s', async (_name, later) => {
  let published = JSON.stringify(key.jwks);
  const { origin } = await listen((_request, response) => response.end(published));
  const own = await serve({
    clients: [...SETTINGS.clients, { ...REMOTE, jwks_uri: origin }],
  });
  const status = async () => (await tokenWith(await key.assertion('remote', own.issuer), own)).status;
  expect(await status()).toBe(200);

  published = await later();
  vi.useFakeTimers({ toFake: ['Date'] });
  onTestFinished(() => vi.useRealTimers());
  // An answer is shared for a few seconds, which the clock does not shorten.
  async function aMinuteLater() {
    vi.setSystemTime(Date.now() + 61_000);
    expect(await status()).toBe(401);
  }
  await vi.waitFor(aMinuteLater, { timeout: 15_000, interval: 500 });
});
