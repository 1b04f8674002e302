import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { DEVICE_CODE, MEMBER, OWNER, SETTINGS, SHOP, WORKER } from '../../support/fixtures.js';
import { clientKey } from '../../support/proofs.js';
import { serve } from '../../support/server.js';

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const APP = {
  ...SHOP,
  client_id: 'app',
  grant_types: [...SHOP.grant_types, DEVICE_CODE, EXCHANGE, 'password', 'implicit'],
};
const server = await serve({ clients: [...SETTINGS.clients, APP], tokens: { refreshGrace: 0 } });
const agent = createAgent();

const details = { authorization_details: JSON.stringify([{ type: 'payment', amount: 5 }]) };
const error = 'invalid_authorization_details';
const refused = { status: 400, body: { error } };

test('authorization_details is refused wherever an authorization starts', async () => {
  const { answer } = await agent.send(server.authorizeUrl(APP, details));
  expect(answer).toMatchObject({ error, state: 'the-state', iss: server.issuer });
  expect(await server.push(APP, details)).toMatchObject(refused);
  expect(await server.post('/oauth2/device/authorize', APP, details)).toMatchObject(refused);
});

test('it is refused with a code or a refresh token, which stays usable', async () => {
  const code = await server.code(APP, {}, { agent });
  expect(await server.redeem(APP, code, details)).toMatchObject(refused);
  const { refresh_token } = (await server.redeem(APP, code)).body;
  expect(await server.refresh(APP, refresh_token, details)).toMatchObject(refused);
  expect((await server.refresh(APP, refresh_token)).status).toBe(200);
});

test('it is refused with every other grant type', async () => {
  const subject_token = (await server.tokens(APP, {}, { agent })).access_token;
  for (const [client, form] of [
    [WORKER, { grant_type: 'client_credentials' }],
    [APP, { grant_type: 'password', username: OWNER.email, password: OWNER.password }],
    [APP, { grant_type: DEVICE_CODE, device_code: (await server.startDevice(APP)).device_code }],
    [APP, { grant_type: EXCHANGE, subject_token, subject_token_type: 'urn:ietf:params:oauth:token-type:access_token' }],
  ]) {
    expect(await server.post('/oauth2/token', client, { ...form, ...details }), form.grant_type).toMatchObject(refused);
  }
});

test('an empty authorization_details counts as left out', async () => {
  expect(await server.tokens(APP, { authorization_details: '' }, { agent })).toHaveProperty('access_token');
  expect((await server.clientCredentials(WORKER, { authorization_details: '' })).status).toBe(200);
});

test('the implicit grant gives no bearer token to a client that asked for a bound one', async () => {
  const implicit = { response_type: 'token', code_challenge: undefined, code_challenge_method: undefined };
  const { location } = await agent.complete(server.authorizeUrl(APP, { ...implicit, dpop_jkt: 'A'.repeat(43) }), OWNER);
  expect(new URLSearchParams(location.hash.slice(1)).get('error')).toBe('invalid_request');

  const proof = await (await clientKey()).dpop(server.url('/oauth2/par'));
  expect((await server.push(APP, implicit, proof)).body.error).toBe('invalid_request');
});

test("an id_token_hint without the scope openid does not give another user's code", async () => {
  const { id_token } = await server.tokens(APP, {}, { user: MEMBER });
  const url = server.authorizeUrl(APP, { scope: 'invoices:read', id_token_hint: id_token });
  expect((await agent.complete(url, OWNER)).answer).toMatchObject({
    error: 'invalid_request',
    error_description: expect.stringContaining('needs the scope openid'),
  });
});

test.each([
  [{ id_token: { sub: { value: MEMBER.id } } }, 'invalid_request'],
  [{ id_token: { acr: { essential: true, values: ['mfa'] } } }, 'invalid_request'],
  [{ userinfo: { acr: { essential: true, value: 'mfa' } } }, 'invalid_request'],
  [{ id_token: { acr: { values: ['mfa'] }, sub: null, email: { essential: true } } }, undefined],
  [{ id_token: { acr: { essential: true } } }, undefined],
])('the claims parameter %j gives the error %s', async (claims, expected) => {
  const { answer } = await agent.complete(server.authorizeUrl(APP, { claims: JSON.stringify(claims) }), OWNER);
  expect(answer.error).toBe(expected);
});
