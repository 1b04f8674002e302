import { once } from 'node:events';
import { connect } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createAgent } from '../support/agent.js';
import { API, CALLBACK, DEVICE_CODE, SETTINGS, SHOP, WORKER } from '../support/fixtures.js';
import { basic, toParams, VERIFIER } from '../support/protocol.js';
import { serve } from '../support/server.js';

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const ACCESS_TOKEN = 'urn:ietf:params:oauth:token-type:access_token';
const server = await serve({
  clients: SETTINGS.clients.map((client) =>
    client === SHOP ? { ...SHOP, grant_types: [...SHOP.grant_types, DEVICE_CODE, EXCHANGE] } : client,
  ),
  throttle: { clientFailures: 100_000, perAddress: 100_000, pendingAuthorizations: 100_000 },
});
const agent = createAgent();
const tokens = await server.tokens(SHOP, {}, { agent });
const device = await server.startDevice(SHOP);

test.each([
  [{}, 'invalid_request'],
  [{ grant_type: 'nonsense' }, 'unsupported_grant_type'],
  [{ grant_type: 'password', username: 'a', password: 'b' }, 'unsupported_grant_type'],
  [{ grant_type: ['refresh_token', 'refresh_token'] }, 'invalid_request'],
  [{ grant_type: 'authorization_code' }, 'invalid_request'],
  [{ grant_type: 'authorization_code', code: 'unknown' }, 'invalid_grant'],
  [{ grant_type: 'refresh_token', refresh_token: 'a\0b' }, 'invalid_request'],
  [{ grant_type: 'refresh_token', refresh_token: 'a', scope: ['a', 'b'] }, 'invalid_request'],
  [{ grant_type: 'refresh_token', refresh_token: 'a', client_secret: 'twice' }, 'invalid_request'],
])('the token request %j is %s', async (form, error) => {
  const answer = await server.post('/oauth2/token', SHOP, form);
  expect(answer).toMatchObject({ status: 400, body: { error } });
  expect(answer.headers.get('cache-control')).toBe('no-store');
});

test('a wrong method, content type or size is named', async () => {
  const headers = { authorization: basic(WORKER), 'content-type': 'application/x-www-form-urlencoded' };
  const get = await server.request('/oauth2/token');
  expect([get.status, get.body.error, get.headers.get('allow')]).toEqual([405, 'invalid_request', 'POST, OPTIONS']);

  const xml = await server.request('/oauth2/token', {
    method: 'POST',
    headers: { ...headers, 'content-type': 'text/xml' },
    body: '<a/>',
  });
  expect(xml.body).toEqual({ error: 'invalid_request', error_description: expect.stringContaining('Content-Type') });

  const large = `a=${'x'.repeat(60_000)}`;
  for (const body of [large, new Blob([large]).stream()]) {
    const answer = await server.request('/oauth2/token', { method: 'POST', headers, body, duplex: 'half' });
    expect([answer.status, answer.body.error]).toEqual([413, 'invalid_request']);
  }
});

test.each(['http://[', '*', '/%', '//', '/oauth2/%E0%A4%A', '/oauth2/authorize?%'])(
  'the target %s is a client error',
  async (target) => {
    const socket = connect(server.port, '127.0.0.1').setEncoding('utf8');
    socket.write(`GET ${target} HTTP/1.1\r\nHost: [\r\nConnection: close\r\n\r\n`);
    const [head] = await once(socket, 'data');
    socket.destroy();
    expect(head).toMatch(/^HTTP\/1.1 40[04]/);
  },
);

const jwtOf = (header, payload) =>
  `${[header, payload].map((part) => Buffer.from(part).toString('base64url')).join('.')}.x`;
const json = fc.oneof(
  fc.json({ maxDepth: 1 }),
  fc.constantFrom('null', '{"alg":"RS256"}', '{"aud":"shop"}', '{"aud":["shop"]}', '{'),
);
const hostile = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 20 }),
  fc.constantFrom(
    '',
    ' ',
    '\0',
    '\r\n',
    '__proto__',
    'constructor',
    '-1',
    '1e400',
    'none',
    'openid',
    '\ud800',
    'x'.repeat(3000),
  ),
  fc.constantFrom('https://evil.example', `${CALLBACK}/../x`, 'urn:x', API, tokens.id_token, 'form_post', 'fragment'),
  fc.tuple(json, json).map(([header, payload]) => jwtOf(header, payload)),
);

const authorization = Object.fromEntries(new URL(server.authorizeUrl()).searchParams);
const OTHER_NAMES = [
  ...['nonce', 'prompt', 'max_age', 'resource', 'id_token_hint', 'login_hint', 'response_mode', 'claims', 'request'],
  ...['request_uri', 'resume', 'scope', 'state', 'client_id', 'client_secret', 'token_type_hint', '__proto__'],
  ...['audience', 'actor_token', 'actor_token_type', 'requested_token_type', 'dpop_jkt', 'client_assertion'],
];

test.each([
  ['GET', '/oauth2/authorize', authorization],
  ['POST', '/oauth2/authorize', authorization],
  [
    'POST',
    '/oauth2/token',
    { grant_type: 'authorization_code', code: 'x'.repeat(43), code_verifier: VERIFIER, redirect_uri: CALLBACK },
  ],
  ['POST', '/oauth2/token', { grant_type: 'refresh_token', refresh_token: tokens.refresh_token }],
  ['POST', '/oauth2/token', { grant_type: 'client_credentials' }],
  ['POST', '/oauth2/par', authorization],
  ['GET', '/oauth2/authorize', { client_id: 'shop', request_uri: (await server.push(SHOP)).body.request_uri }],
  ['POST', '/oauth2/device/authorize', { scope: 'openid invoices:read', resource: API }],
  ['POST', '/oauth2/token', { grant_type: DEVICE_CODE, device_code: device.device_code }],
  ['GET', '/oauth2/device', { user_code: device.user_code }],
  [
    'POST',
    '/oauth2/device',
    { ...agent.formOf(await agent.visit(device.verification_uri)).fields, user_code: device.user_code },
  ],
  [
    'POST',
    '/oauth2/token',
    { grant_type: EXCHANGE, subject_token: tokens.access_token, subject_token_type: ACCESS_TOKEN },
  ],
  ['POST', '/oauth2/introspect', { token: tokens.access_token }],
  ['POST', '/oauth2/revoke', { token: 'unknown' }],
  ['POST', '/oauth2/userinfo', { access_token: tokens.access_token }],
  [
    'GET',
    '/oauth2/logout',
    { id_token_hint: tokens.id_token, post_logout_redirect_uri: SHOP.post_logout_redirect_uris[0] },
  ],
  ['POST', '/oauth2/logout/confirm', { client_id: 'shop', csrf: 'x' }],
  ['POST', '/oauth2/login', { username: 'a', password: 'b', csrf: 'x' }],
  ['GET', '/oauth2/consent', { resume: 'x', client_id: 'shop' }],
])('no change to %s %s gives a server error or a redirect to a stranger (%#)', async (method, path, valid) => {
  const names = fc.oneof(fc.constantFrom(...Object.keys(valid)), fc.constantFrom(...OTHER_NAMES));
  const changes = fc.array(fc.tuple(names, fc.array(hostile, { maxLength: 2, size: 'xsmall' })), {
    minLength: 1,
    maxLength: 2,
  });
  const client = valid.grant_type === 'client_credentials' ? WORKER : SHOP;
  const headers = path.endsWith('userinfo') ? {} : { authorization: basic(client) };

  const property = fc.asyncProperty(changes, async (changed) => {
    const params = toParams(Object.fromEntries([...Object.entries(valid), ...changed]));
    const page = await (method === 'GET'
      ? agent.send(`${server.url(path)}?${params}`)
      : agent.send(server.url(path), { form: params, headers }));
    expect(page.status).toBeLessThan(500);
    expect(page.answer?.error).not.toBe('server_error');
    expect(page.location?.origin).toBeOneOf([undefined, server.issuer, 'https://shop.example']);
  });
  await fc.assert(property, { seed: 6749, numRuns: 200 });
});
