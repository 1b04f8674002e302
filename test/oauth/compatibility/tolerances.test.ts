// What ordinary clients do, and the exact answers of RFC 6749, 6750, 7009 and 7662.
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { CALLBACK, INTROSPECTOR, OWNER, SETTINGS, SHOP, SPA, TV, WORKER } from '../../support/fixtures.js';
import { clientKey } from '../../support/proofs.js';
import { basic } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

const CLI = { ...SPA, client_id: 'cli', redirect_uris: ['http://localhost/cb', 'http://[::1]/cb'] };
const WEB = { ...SHOP, client_id: 'web', redirect_uris: ['http://localhost/cb'] };
const server = await serve({ clients: [...SETTINGS.clients, TV, CLI, WEB] });
const agent = createAgent();
const newTokens = (params, client = SHOP) => server.tokens(client, params, { agent });
const { access_token } = await newTokens();
const userinfo = (authorization) => server.request('/oauth2/userinfo', { headers: { authorization } });

test.each(['http://localhost:49152/cb', 'http://[::1]:49152/cb'])(
  'a public client gets and redeems a code at %s',
  async (redirect_uri) => {
    const code = await server.code(CLI, { redirect_uri }, { agent });
    expect((await server.redeem(CLI, code, { redirect_uri })).status).toBe(200);
  },
);

test.each([
  [CLI, 'http://localhost.evil.example/cb'],
  [CLI, 'http://localhost:80@evil.example/cb'],
  [CLI, 'http://localhost:49152/cb?more=1'],
  [CLI, 'http://localhost:49152/CB'],
  [CLI, 'http://evil@localhost:49152/cb'],
  [WEB, 'http://localhost:49152/cb'],
])('the loopback rule opens nothing else, at authorize or at a push (%#)', async (client, redirect_uri) => {
  const page = await agent.send(server.authorizeUrl(client, { redirect_uri }));
  expect([page.status, page.location]).toEqual([400, undefined]);
  expect((await server.push(client, { redirect_uri })).status).toBe(400);
});

test.each(['a b+c&d=e%f#g', '{"to":"/é"}', 'x'.repeat(2000)])('a state comes back as it was (%#)', async (state) => {
  expect((await agent.send(server.authorizeUrl(SHOP, { state }))).answer).toMatchObject({ state });
  const { answer } = await agent.send(server.authorizeUrl(SHOP, { state, response_type: 'other' }));
  expect(answer).toMatchObject({ state, error: 'unsupported_response_type' });
});

test('a parameter without a value counts as left out', async () => {
  const empty = { scope: '', resource: '' };
  const code = await server.code(SHOP, { ...empty, prompt: '', max_age: '', nonce: '', response_mode: '' }, { agent });
  const { body } = await server.redeem(SHOP, code, { ...empty, client_secret: '', client_id: '' });
  expect((await server.refresh(SHOP, body.refresh_token, empty)).body.scope).toBe(body.scope);
  expect(body.scope).toContain('invoices:read');
});

test.each([
  ' invoices:read  email ',
  'email invoices:read email',
  'email,invoices:read',
  'email+invoices:read',
  'offline_access email invoices:read',
])('the scope %j is understood', async (scope) => {
  const tokens = await newTokens({ scope });
  expect(decodeJwt(tokens.access_token).scope.split(' ').sort()).toEqual(['email', 'invoices:read']);
  expect(tokens).toHaveProperty('refresh_token');
});

test.each([
  ['an empty Basic secret', {}, `Basic ${btoa('spa:')}`],
  ['an empty client_secret', { client_secret: '' }, undefined],
  ['its old access token', {}, 'Bearer old'],
])('a public client may send %s', async (_name, form, authorization) => {
  const { refresh_token } = await newTokens({}, SPA);
  const request = { grant_type: 'refresh_token', refresh_token, ...form };
  expect((await server.post('/oauth2/token', SPA, request, authorization && { authorization })).status).toBe(200);
});

test('a token response is JSON that no cache keeps, with a number in expires_in', async () => {
  const { headers, body } = await server.clientCredentials(WORKER, { unknown: 'x' });
  expect(Object.fromEntries(headers)).toMatchObject({
    'cache-control': 'no-store',
    pragma: 'no-cache',
    'content-type': expect.stringMatching(/^application\/json/),
  });
  expect(body).toEqual({ access_token: expect.any(String), token_type: 'Bearer', expires_in: 600, scope: body.scope });
});

test('a token has no nbf, which an API whose clock is behind would refuse', () => {
  expect(decodeJwt(access_token)).not.toHaveProperty('nbf');
});

test.each(['bearer ', 'BEARER ', 'Bearer   '])('userinfo takes a token after %j', async (scheme) => {
  expect((await userinfo(scheme + access_token)).body.sub).toBe(OWNER.id);
});

test.each(['dpop', 'DPOP'])('userinfo takes the scheme %s', async (scheme) => {
  const key = await clientKey();
  const { refresh_token } = await newTokens();
  const form = { grant_type: 'refresh_token', refresh_token };
  const { body } = await server.post('/oauth2/token', SHOP, form, await key.dpop(server.url('/oauth2/token')));
  const proof = await key.dpop(server.url('/oauth2/userinfo'), { token: body.access_token });
  const headers = { ...proof, authorization: `${scheme} ${body.access_token}` };
  expect((await server.post('/oauth2/userinfo', undefined, {}, headers)).body.sub).toBe(OWNER.id);
});

test('userinfo without a token challenges and names no error, also for Basic or a token in the URL', async () => {
  const inUrl = await server.request(`/oauth2/userinfo?access_token=${access_token}`);
  expect(inUrl.body).not.toHaveProperty('sub');
  for (const { status, headers } of [await server.request('/oauth2/userinfo'), await userinfo(basic(SHOP))]) {
    expect(status).toBe(401);
    expect(headers.get('www-authenticate')).toMatch(/^Bearer (?!.*error=)/);
  }
});

test("userinfo's challenge names the error of RFC 6750 §3.1", async () => {
  const narrow = await newTokens({ scope: 'invoices:read' });
  const twice = server.post('/oauth2/userinfo', undefined, { access_token }, { authorization: 'Bearer x' });
  for (const [answer, status, error] of [
    [await userinfo('Bearer nonsense'), 401, 'invalid_token'],
    [await server.userinfo(narrow.access_token), 403, 'insufficient_scope'],
  ]) {
    expect(answer).toMatchObject({ status, body: { error } });
    expect(answer.headers.get('www-authenticate')).toContain(
      `error="${error}", error_description="${answer.body.error_description}"`,
    );
  }
  expect(await twice).toMatchObject({ status: 400, body: { error: 'invalid_request' } });
});

test.each(['/oauth2/introspect', '/oauth2/revoke'])('%s needs a token, and takes any', async (path) => {
  for (const token of [undefined, ''])
    expect(await server.post(path, SHOP, { token })).toMatchObject({ status: 400, body: { error: 'invalid_request' } });
  for (const token of ['unknown', 'a.b.c', 'é']) expect((await server.post(path, SHOP, { token })).status).toBe(200);
});

test.each(['access_token', 'refresh_token', 'nonsense'])('introspection looks past the hint %s', async (hint) => {
  const tokens = await newTokens();
  for (const token of [tokens.access_token, tokens.refresh_token]) {
    const answer = await server.introspect(SHOP, token, { token_type_hint: hint });
    expect(answer).toMatchObject({ active: true, client_id: 'shop', sub: OWNER.id, exp: expect.any(Number) });
  }
});

test('a public client revokes its own token, and may do so twice', async () => {
  const tokens = await newTokens({}, SPA);
  for (const _time of [1, 2]) expect((await server.revoke(SPA, tokens.refresh_token)).status).toBe(200);
  expect(await server.introspect(INTROSPECTOR, tokens.access_token)).toEqual({ active: false });
});

test("a confidential client's code and refresh token are worthless without its secret", async () => {
  const nameOnly = { ...SHOP, client_secret: undefined };
  const [code, { refresh_token }] = [await server.code(SHOP, {}, { agent }), await newTokens()];
  for (const answer of [await server.redeem(nameOnly, code), await server.refresh(nameOnly, refresh_token)])
    expect(answer).toMatchObject({ status: 401, body: { error: 'invalid_client' } });
});

test('a grant type that the client does not list is unauthorized_client, wherever it starts', async () => {
  for (const answer of [
    await server.clientCredentials(SHOP),
    await server.refresh(WORKER, 'x'.repeat(43)),
    await server.post('/oauth2/device/authorize', SHOP, {}),
  ])
    expect(answer).toMatchObject({ status: 400, body: { error: 'unauthorized_client' } });
});

test.each(['https://evil.example', '//evil.example', '/\\evil.example', CALLBACK])(
  'no parameter of the login page leads to %s',
  async (target) => {
    const own = createAgent();
    const leads = { next: target, return_to: target, redirect_uri: target };
    const page = await own.visit(server.url('/oauth2/login', leads));
    const values = { ...leads, username: OWNER.email, password: OWNER.password };
    expect((await own.submit(page, values)).url.href).toBe(server.url('/account'));
    expect((await own.visit(server.url('/oauth2/login', { resume: target }))).location).toBeUndefined();
  },
);

test("no script reads the authorization endpoint, not even from the client's origin (RFC 9700 §2.6)", async () => {
  for (const method of ['GET', 'OPTIONS']) {
    const headers = { origin: 'https://shop.example', 'access-control-request-method': 'GET' };
    const page = await agent.send(server.authorizeUrl(), { method, headers });
    expect(page.headers.has('access-control-allow-origin')).toBe(false);
  }
});

test('a long password counts to its last character', async () => {
  const user = { ...OWNER, password: `${'梅 plum '.repeat(30)}1` };
  const own = await serve({ users: [user] });
  const page = await createAgent().complete(own.authorizeUrl(), { ...user, password: user.password.slice(0, -1) });
  expect(page.text).toContain('is not right');
  expect(await own.tokens(SHOP, {}, { user })).toHaveProperty('access_token');
});
