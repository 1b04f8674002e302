import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { createAuthorizationServer } from '../../../src/index.js';
import { API, OWNER, SETTINGS, SHOP } from '../../support/fixtures.js';
import { clientKey } from '../../support/proofs.js';
import { embed } from '../../support/server.js';

const TICKET = 'https://example.com/grants/ticket';
const KIOSK = { ...SHOP, client_id: 'kiosk', grant_types: [TICKET, 'refresh_token'] };
let handler;
const server = await embed((app, oauth) => app.use(oauth.routes()), {
  clients: [...SETTINGS.clients, KIOSK],
  grants: { [TICKET]: (request) => handler(request) },
});
const ask = (form, client = KIOSK, headers = {}) =>
  server.post(
    '/oauth2/token',
    client,
    { grant_type: TICKET, ticket: 'T-1', scope: 'openid invoices:read', ...form },
    headers,
  );

test('the handler gets the validated request without credentials, and its user gets tokens', async () => {
  let seen;
  handler = (request) => {
    seen = request;
    return { user: { id: OWNER.id, amr: ['otp'] }, scopes: ['openid', 'invoices:read', 'invoices:write'] };
  };
  const { body } = await ask({ client_secret: KIOSK.client_secret }, { client_id: 'kiosk' });
  expect(seen).toMatchObject({
    clientId: 'kiosk',
    scopes: ['openid', 'invoices:read'],
    resource: API,
    address: '127.0.0.1',
  });
  expect([seen.params.get('ticket'), seen.params.has('client_secret')]).toEqual(['T-1', false]);
  expect(decodeJwt(body.access_token)).toMatchObject({
    sub: OWNER.id,
    roles: ['admin'],
    scope: 'openid invoices:read',
    amr: ['otp'],
  });
  expect((await server.refresh(KIOSK, body.refresh_token)).body).toHaveProperty('id_token');

  const proof = await (await clientKey()).dpop(server.url('/oauth2/token'));
  expect((await ask({}, KIOSK, proof)).body.token_type).toBe('DPoP');

  handler = () => ({ user: { id: OWNER.id }, scopes: ['openid'] });
  expect((await ask()).body.scope).toBe('openid');
});

test.each([
  ['nothing', () => undefined, 400, 'invalid_grant'],
  ['true', () => true, 400, 'invalid_grant'],
  ['an error of its own', () => ({ error: 'ticket_used', description: 'It is "used".' }), 400, 'ticket_used'],
  ['an inactive user', () => ({ user: { id: 'off', active: false } }), 400, 'invalid_grant'],
  ["a user with a client's id", () => ({ user: { id: 'worker' } }), 400, 'invalid_grant'],
  ['an exception', () => Promise.reject(new Error('a secret')), 500, 'server_error'],
])('a handler that gives %s issues no token', async (_name, given, status, error) => {
  handler = given;
  const answer = await ask();
  expect([answer.status, answer.body]).toEqual([
    status,
    { error, error_description: expect.not.stringMatching(/secret|"/) },
  ]);
});

test('the handler never sees a request that is not allowed', async () => {
  handler = () => Promise.reject(new Error('was called'));
  const answers = [
    await ask({}, SHOP),
    await ask({}, { ...KIOSK, client_secret: 'x' }),
    await ask({ scope: 'x' }),
    await ask({ ticket: ['1', '2'] }),
  ];
  expect(answers.map(({ body }) => body.error)).toEqual([
    'unauthorized_client',
    'invalid_client',
    'invalid_scope',
    'invalid_request',
  ]);
});

test.each([
  [{ grants: { password: () => {} } }, 'which is built in'],
  [{ clients: [KIOSK] }, 'which is no grant type'],
])('the options %j are refused', async (options, message) => {
  await expect(createAuthorizationServer(options)).rejects.toThrow(message);
});
