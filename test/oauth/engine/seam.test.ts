// The contract with oidc-provider. Each test takes one patch, private import or undocumented part from seam.ts, and
// uses it on a bare provider. If one fails after an upgrade, the library has changed that part.
import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { decodeJwt, decodeProtectedHeader, exportJWK, generateKeyPair, SignJWT } from 'jose';
import Provider, { errors, interactionPolicy } from 'oidc-provider';
import { expect, onTestFinished, test, vi } from 'vitest';
import * as seam from '../../../src/oauth/engine/seam.js';
import { createSite } from '../../../src/platform/http/site.js';
import { clientKey } from '../../support/proofs.js';
import { basic, toParams } from '../../support/protocol.js';

const ISSUER = 'https://login.example/tenant';
const CALLBACK = 'https://app.example/callback';
const GRANT = 'urn:example:authenticate';
const site = createSite(ISSUER);
const key = await clientKey();

const APP = {
  client_id: 'app',
  client_secret: 'secret',
  grant_types: ['authorization_code', GRANT],
  redirect_uris: [CALLBACK],
  id_token_signed_response_alg: 'ES256',
};
const BANK = { ...APP, client_id: 'bank', token_endpoint_auth_method: 'private_key_jwt', jwks: key.jwks };

async function signingKey(kid) {
  const { privateKey } = await generateKeyPair('ES256', { extractable: true });
  const jwk = { ...(await exportJWK(privateKey)), kid, alg: 'ES256', use: 'sig' };
  const { d: _, ...publicJwk } = jwk;
  return { privateKey, jwk, publicJwk };
}
const [first, second] = [await signingKey('first'), await signingKey('second')];

function bareProvider({ clients = [APP, BANK], ...configuration } = {}) {
  const stop = new interactionPolicy.Check('stop', 'stop', () => Promise.reject(new errors.InteractionRequired()));
  const provider = new Provider(ISSUER, {
    adapter: (model) => ({
      find: async (id) => (model === 'Client' ? clients.find(({ client_id }) => client_id === id) : undefined),
      upsert: async () => {},
    }),
    jwks: { keys: [first.jwk] },
    features: {
      devInteractions: { enabled: false },
      backchannelLogout: { enabled: true },
      ciba: { enabled: true },
      deviceFlow: { enabled: true },
      introspection: { enabled: true },
      revocation: { enabled: true },
      registration: { enabled: true },
      registrationManagement: { enabled: true },
    },
    interactions: {
      policy: [
        new interactionPolicy.Prompt({ name: 'stop' }, stop),
        new interactionPolicy.Prompt({ name: 'login', requestable: true }),
      ],
    },
    pkce: { required: () => true },
    clientBasedCORS: () => false,
    renderError() {},
    ttl: { Session: 1 },
    fetch: (url, { dispatcher: _, ...init }) => fetch(url, init),
    ...configuration,
  });
  seam.registerAuthenticationGrant(provider, GRANT);
  const call = seam.inMemoryCaller(provider, site);
  const get = (path, params, headers) => call({ method: 'GET', path, params: toParams(params ?? {}), headers });
  const token = (form, headers = { authorization: basic(APP) }) =>
    call({ method: 'POST', path: '/token', params: toParams({ grant_type: GRANT, ...form }), headers });
  const authorize = (params) =>
    get('/auth', {
      client_id: 'app',
      response_type: 'code',
      scope: 'openid',
      code_challenge: 'c'.repeat(43),
      code_challenge_method: 'S256',
      ...params,
    });
  return { provider, call, get, token, authorize };
}

async function listen(handler) {
  const server = createServer(handler).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close().closeAllConnections());
  await once(server, 'listening');
  return `http://127.0.0.1:${server.address().port}/`;
}

test('a request made in memory is routed, and its URLs follow the issuer', async () => {
  const { response } = await bareProvider().get('/.well-known/openid-configuration');
  expect(response.body).toMatchObject({ issuer: ISSUER, token_endpoint: `${ISSUER}/token` });
});

test('a JSON body is read', async () => {
  const { response } = await bareProvider().call({
    method: 'POST',
    path: '/reg',
    json: { ...APP, client_name: 'New' },
  });
  expect(response).toMatchObject({ status: 201, body: { client_name: 'New' } });
});

test.each([
  ['GET', '/auth'],
  ['POST', '/request'],
  ['POST', '/device/auth'],
  ['POST', '/backchannel'],
  ['POST', '/token'],
  ['POST', '/token/introspection'],
  ['POST', '/token/revocation'],
  ['GET', '/me'],
  ['GET', '/session/end'],
  ['POST', '/reg'],
  ['GET', '/reg/app'],
  ['PUT', '/reg/app'],
])('the error of %s %s reaches the caller', async (method, path) => {
  const { error } = await bareProvider().call({ method, path, params: toParams({ client_id: 'nobody' }) });
  expect(seam.isProviderRefusal(error)).toBe(true);
});

test('a failure in a hook reaches the caller, also if the redirect URI is wrong too', async () => {
  const { provider, authorize } = bareProvider();
  const outage = new Error('down');
  seam.replaceResponseTypeCheck(provider, () => {
    throw outage;
  });
  expect((await authorize({ redirect_uri: 'https://other.example' })).error).toBe(outage);
});

test('a hook can read the request in whose course it runs', async () => {
  const { provider, token } = bareProvider();
  seam.replaceSecretComparison(provider, async () => seam.currentRequest().params.get('mark') === 'right');
  const [right, wrong] = await Promise.all([token({ mark: 'right' }), token({ mark: 'wrong' })]);
  expect(right.response.status).toBe(200);
  expect(wrong.response.status).toBe(401);
});

test('the storage of the current request is disabled after a call', async () => {
  const disable = vi.spyOn(AsyncLocalStorage.prototype, 'disable');
  onTestFinished(() => disable.mockRestore());
  expect((await bareProvider().token()).response.status).toBe(200);
  expect(disable).toHaveBeenCalledOnce();
});

test('our comparison decides on a secret', async () => {
  const { provider, token } = bareProvider();
  seam.replaceSecretComparison(provider, async (id) => id !== 'app');
  expect((await token()).error).toBeInstanceOf(errors.InvalidClientAuth);
});

test('our replay detection decides on an assertion', async () => {
  const { provider, token } = bareProvider();
  const isFirstUse = vi.fn().mockResolvedValueOnce(true).mockResolvedValueOnce(false);
  seam.replaceReplayDetection(provider, isFirstUse);
  const assertion = await key.assertion('bank', ISSUER);
  expect((await token(assertion, {})).error).toBeUndefined();
  expect((await token(assertion, {})).error).toBeInstanceOf(errors.InvalidClientAuth);
  const { jti, exp } = decodeJwt(assertion.client_assertion);
  const [clientId, seenJti, until] = isFirstUse.mock.calls[0];
  expect({ clientId, jti: seenJti }).toEqual({ clientId: 'bank', jti });
  expect(until).toBeGreaterThanOrEqual(exp);
});

test('the authentication grant returns a DPoP proof, which is remembered for as long as it could pass', async () => {
  const { token } = bareProvider();
  const now = Math.floor(Date.now() / 1000);
  const send = async (iat) =>
    token({}, { authorization: basic(APP), ...(await key.dpop(`${ISSUER}/token`, { iat, jti: 'j' })) });
  const { proof } = (await send(now + 240)).response.body;
  expect(proof).toMatchObject({ thumbprint: key.thumbprint, jti: 'j' });
  expect(proof.expiresAt).toBeGreaterThan(now + 600);
  for (const iat of [now - 301, now + 360]) expect((await send(iat)).error).toBeInstanceOf(errors.InvalidDpopProof);
  expect((await token()).response.body).toEqual({});
});

test('the checked parameters have the only redirect URI, the prompts and the subject of the hint', async () => {
  const hint = await new SignJWT({ iss: ISSUER, aud: 'app', sub: 'ada', iat: 1, exp: 2 })
    .setProtectedHeader({ alg: 'ES256', kid: 'first' })
    .sign(first.privateKey);
  const { oidc, error } = await bareProvider().authorize({ prompt: 'login', id_token_hint: hint });
  expect(error).toBeInstanceOf(errors.InteractionRequired);
  expect(seam.checkedParamsOf(oidc)).toEqual({ redirectUri: CALLBACK, prompt: ['login'], subjectHint: 'ada' });
});

test('each response mode renders without a request', () => {
  const { provider } = bareProvider();
  const render = (mode, fields = { code: '<c>', state: undefined }) =>
    seam.renderAuthorizationResponse(provider, site, { mode, redirectUri: CALLBACK, fields });
  expect(render('query')).toMatchObject({ status: 303, headers: { location: `${CALLBACK}?code=%3Cc%3E` } });
  expect(render('fragment')).toMatchObject({ status: 303, headers: { location: `${CALLBACK}#code=%3Cc%3E` } });
  expect(render('form_post')).toMatchObject({
    status: 200,
    headers: { 'content-security-policy': expect.stringContaining("script-src 'sha256-") },
    body: expect.stringContaining('name="code" value="&lt;c&gt;"'),
  });
  expect(render('form_post', { error: 'access_denied' }).status).toBe(400);
});

test('replaced keys are published, and sign the logout token', async () => {
  const received = [];
  const backchannel_logout_uri = await listen(async (req, res) => {
    received.push(new URLSearchParams(await text(req)).get('logout_token'));
    res.writeHead(received.length === 1 ? 200 : 400).end();
  });
  const { provider, get } = bareProvider({
    clients: [{ ...APP, backchannel_logout_uri, backchannel_logout_session_required: true }],
  });
  seam.replaceKeys(provider, { signing: [second.jwk], published: [second.publicJwk], retired: [first.publicJwk] });
  expect((await get('/jwks')).response.body).toEqual({ keys: [second.publicJwk] });

  const client = await provider.Client.find('app');
  await seam.postLogoutToken(client, 'ada', 'session');
  expect(decodeProtectedHeader(received[0])).toMatchObject({ kid: 'second', typ: 'logout+jwt' });
  expect(decodeJwt(received[0])).toMatchObject({ sub: 'ada', sid: 'session', aud: 'app' });
  await expect(seam.postLogoutToken(client, 'ada', 'session')).rejects.toSatisfy(seam.isRefusedByClient);
});

test('our check of the response type chooses the error', async () => {
  const { provider, authorize } = bareProvider();
  seam.replaceResponseTypeCheck(provider, ({ clientId }, type) => {
    throw new errors.UnauthorizedClient(`${clientId} ${type}`);
  });
  expect((await authorize()).error).toMatchObject({ error: 'unauthorized_client', error_description: 'app code' });
});

test("a redirect URI passes that the library's own rules refuse", async () => {
  const clients = [{ ...APP, redirect_uris: ['myapp://callback'] }];
  await expect(bareProvider({ clients }).provider.Client.find('app')).rejects.toThrow('invalid_redirect_uri');
  const { provider } = bareProvider({ clients });
  seam.skipRedirectUriRules(provider);
  expect(await provider.Client.find('app')).toHaveProperty('redirectUris', ['myapp://callback']);
});

test('a client is validated once for each of its versions', async () => {
  const clients = [APP];
  const { provider, token } = bareProvider({ clients });
  let version = {};
  seam.cacheValidClients(provider, async () => version);
  await token();
  clients.pop();
  expect((await token()).response.status).toBe(200);
  version = {};
  expect((await token()).response.status).toBe(401);
});

test('a key that has left jwks_uri stops working when the cache is stale', async () => {
  let served = key.jwks;
  const jwks_uri = await listen((_req, res) =>
    res.setHeader('content-type', 'application/json').end(JSON.stringify(served)),
  );
  const { provider, token } = bareProvider({ clients: [{ ...BANK, jwks: undefined, jwks_uri }] });
  seam.forgetStaleClientKeys(provider);
  expect((await token(await key.assertion('bank', ISSUER), {})).response.status).toBe(200);

  served = (await clientKey()).jwks;
  vi.setSystemTime(Date.now() + 120_000);
  onTestFinished(() => void vi.useRealTimers());
  expect((await token(await key.assertion('bank', ISSUER), {})).response.status).toBe(401);
});

const stock = bareProvider();
const asApp = (headers) => stock.token({}, { authorization: basic(APP), ...headers });

test.each([
  ['other_auth_method', () => stock.token({ client_id: 'app' }, {})],
  ['authenticated_twice', () => stock.token({ client_secret: 'secret' })],
  ['client_id_mismatch', () => stock.token({ client_id: 'bank' })],
  ['assertion_audience', async () => stock.token(await key.assertion('bank', CALLBACK), {})],
  ['assertion_audience', async () => stock.token(await key.assertion('bank', [CALLBACK]), {})],
  ['authorization_header', () => stock.get('/me', {}, { authorization: 'Bearer' })],
  ['redirect_uri', () => stock.authorize({ redirect_uri: `${CALLBACK}/` })],
  [
    'post_logout_redirect_uri',
    () => stock.get('/session/end', { client_id: 'app', post_logout_redirect_uri: CALLBACK }),
  ],
  ['prompt', () => stock.authorize({ prompt: 'always' })],
  ['scope_syntax', () => stock.authorize({ scope: '"openid"' })],
  ['challenge_method', () => stock.authorize({ code_challenge_method: 'plain' })],
  ['challenge_syntax', () => stock.authorize({ code_challenge: '+'.repeat(43) })],
  ['pkce_missing', () => stock.authorize({ code_challenge: undefined, code_challenge_method: undefined })],
  ['pkce_missing', () => stock.authorize({ code_challenge_method: undefined })],
  ['proof_url', async () => asApp(await key.dpop(CALLBACK))],
  ['no_access_token', () => stock.get('/me')],
  [undefined, () => stock.authorize({ client_id: 'nobody' })],
])("the library's sentence is read as the reason %s (%#)", async (reason, send) => {
  expect(seam.reasonOf((await send()).error)).toBe(reason);
});

test('the types of authorization details can be replaced, and a client needs no list of them', async () => {
  const { provider, authorize } = bareProvider({
    features: {
      devInteractions: { enabled: false },
      resourceIndicators: { defaultResource: () => ISSUER, getResourceServerInfo: () => ({ scope: '' }) },
      richAuthorizationRequests: { enabled: true, types: {} },
    },
  });
  seam.skipClientDetailTypes(provider);
  const errorOf = async (type) => (await authorize({ authorization_details: JSON.stringify([{ type }]) })).error.error;
  expect(await errorOf('payment')).toBe('invalid_authorization_details');
  seam.replaceDetailTypes(provider, ['payment']);
  expect(await errorOf('payment')).toBe('interaction_required');
  expect(await errorOf('loan')).toBe('invalid_authorization_details');
});
