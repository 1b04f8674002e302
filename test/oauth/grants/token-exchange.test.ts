import { decodeJwt } from 'jose';
import * as oidc from 'openid-client';
import { expect, test } from 'vitest';
import { bearer } from '../../../src/guard/index.js';
import { apiOf, guardedBy, oneSecond, serviceToken } from '../../support/api.js';
import { API, INTROSPECTOR, MEMBER, OWNER, REPORTS, SETTINGS, SHOP, WORKER } from '../../support/fixtures.js';
import { discover } from '../../support/openid-client.js';
import { clientKey } from '../../support/proofs.js';
import { VERIFIER } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const ACCESS_TOKEN = 'urn:ietf:params:oauth:token-type:access_token';
const ARCHIVE = 'https://archive.example';
const GATEWAY = {
  ...INTROSPECTOR,
  grant_types: [EXCHANGE, 'client_credentials'],
  scope: 'openid invoices:read invoices:write reports:read',
};
const OUTSIDER = { ...GATEWAY, client_id: 'outsider' };
const OWN = { ...SHOP, client_id: 'own', grant_types: ['authorization_code', EXCHANGE] };
const server = await serve({
  clients: [SHOP, WORKER, GATEWAY, OUTSIDER, OWN],
  resources: [
    ...SETTINGS.resources,
    { id: ARCHIVE, scopes: { 'invoices:read': 'See old invoices' }, introspectors: [GATEWAY.client_id] },
  ],
});

const exchange = async (subject_token, form, client = GATEWAY, headers = {}) =>
  (
    await server.post(
      '/oauth2/token',
      client,
      { grant_type: EXCHANGE, subject_token, subject_token_type: ACCESS_TOKEN, ...form },
      headers,
    )
  ).body;
const isActive = async ({ access_token }) => (await server.introspect(GATEWAY, access_token)).active;
const tokens = await server.tokens(SHOP, { scope: 'openid email invoices:read' });

test("openid-client trades a user's token for a narrower one that names the actor and ends no later", async () => {
  const answer = await oidc.genericGrantRequest(await discover(server, GATEWAY), EXCHANGE, {
    subject_token: tokens.access_token,
    subject_token_type: ACCESS_TOKEN,
    scope: 'invoices:read',
  });
  expect(answer).toMatchObject({ issued_token_type: ACCESS_TOKEN, token_type: 'bearer', scope: 'invoices:read' });
  expect(answer).not.toHaveProperty('refresh_token');
  const claims = { sub: OWNER.id, aud: API, client_id: 'billing-api', roles: ['admin'], act: { sub: 'billing-api' } };
  expect(decodeJwt(answer.access_token)).toMatchObject(claims);
  expect(decodeJwt(answer.access_token)).not.toHaveProperty('email');
  expect(decodeJwt(answer.access_token).exp).toBeLessThanOrEqual(decodeJwt(tokens.access_token).exp);
  expect(await server.introspect(GATEWAY, answer.access_token)).toMatchObject(claims);
});

test('without a scope it has those that both the token and the client have', async () => {
  expect((await exchange(tokens.access_token)).scope).toBe('openid invoices:read');
});

test('each exchange adds its actor, for four in a row', async () => {
  const actor = { actor_token: await serviceToken(server, GATEWAY), actor_token_type: ACCESS_TOKEN };
  let answer = await exchange((await exchange(tokens.access_token)).access_token, actor);
  const act = { sub: 'billing-api', client_id: 'billing-api' };
  expect(decodeJwt(answer.access_token).act).toEqual({ ...act, act });
  for (let count = 0; count < 3; count++) answer = await exchange(answer.access_token);
  expect(answer.error_description).toContain('too often');
});

test.each([
  ['a scope that the token lacks', { scope: 'invoices:write' }, 'invalid_scope'],
  ['a scope that the client lacks', { scope: 'email' }, 'invalid_scope'],
  ["a resource with none of the token's scopes", { resource: REPORTS }, 'invalid_scope'],
  ['an unknown audience', { audience: 'other' }, 'invalid_target'],
  ['two resources', { resource: API, audience: ARCHIVE }, 'invalid_target'],
  ['an ID token', { subject_token: tokens.id_token }, 'invalid_request'],
  ['a refresh token', { subject_token: tokens.refresh_token }, 'invalid_request'],
  ['no token type', { subject_token_type: undefined }, 'invalid_request'],
  [
    'a wish for a refresh token',
    { requested_token_type: 'urn:ietf:params:oauth:token-type:refresh_token' },
    'invalid_request',
  ],
  [
    "another client's token as the actor",
    { actor_token: tokens.access_token, actor_token_type: ACCESS_TOKEN },
    'invalid_request',
  ],
])('a request with %s is refused', async (_name, form, error) => {
  expect((await exchange(tokens.access_token, form)).error).toBe(error);
});

test('a client must list the grant, and the token must be its own or for its API', async () => {
  expect((await exchange(tokens.access_token, {}, SHOP)).error).toBe('unauthorized_client');
  expect((await exchange(tokens.access_token, {}, OUTSIDER)).error).toBe('invalid_request');
  expect(await exchange((await server.tokens(OWN)).access_token, {}, OWN)).toHaveProperty('access_token');
});

test('its own client cannot free a token of its key', async () => {
  const key = await clientKey();
  const proof = () => key.dpop(server.url('/oauth2/token'));
  const form = { grant_type: 'authorization_code', code: await server.code(OWN), code_verifier: VERIFIER };
  const { access_token } = (await server.post('/oauth2/token', OWN, form, await proof())).body;
  expect((await exchange(access_token, {}, OWN)).error).toBe('invalid_request');
  expect((await exchange(access_token, {}, OWN, await proof())).token_type).toBe('DPoP');
});

test("it dies with its subject token's grant, also at the guard of another API", async () => {
  const subject = await server.tokens();
  const [kept, givenUp] = [
    await exchange(subject.access_token, { audience: ARCHIVE }),
    await exchange(subject.access_token),
  ];
  const child = await exchange(givenUp.access_token, { resource: ARCHIVE });
  const archive = await guardedBy(bearer(apiOf(server, { audience: ARCHIVE })));
  const outcomes = () =>
    oneSecond().then(() => Promise.all([kept, child].map((each) => archive.outcome(each.access_token))));

  await server.revoke(GATEWAY, givenUp.access_token);
  expect(await Promise.all([subject, kept, givenUp, child].map(isActive))).toEqual([true, true, false, false]);
  expect(await outcomes()).toEqual(['ok', '401 token_revoked']);

  await server.revoke(SHOP, subject.refresh_token);
  expect([await isActive(kept), (await exchange(subject.access_token)).error]).toEqual([false, 'invalid_request']);
  expect(await outcomes()).toEqual(['401 token_revoked', '401 token_revoked']);
});

test("what is exchanged for a service's token stays with its resource, and dies with it", async () => {
  const subject = await serviceToken(server, WORKER);
  expect((await exchange(subject, { resource: ARCHIVE })).error).toBe('invalid_target');
  const exchanged = await exchange(subject, { scope: 'invoices:read' });
  expect(await server.introspect(GATEWAY, exchanged.access_token)).toMatchObject({
    sub: 'worker',
    client_id: 'billing-api',
  });
  await server.revoke(WORKER, subject);
  expect(await isActive(exchanged)).toBe(false);
});

test('a client moves its own token only to a resource that the user has agreed to give it', async () => {
  const user = { user: MEMBER };
  const { access_token } = await server.tokens(OWN, {}, user);
  const move = (token) => exchange(token, { resource: ARCHIVE }, OWN);
  // Neither an exchange in between nor an API's own exchange stands in for the user.
  await exchange(access_token, { resource: ARCHIVE });
  for (const token of [access_token, (await exchange(access_token, {}, OWN)).access_token])
    expect((await move(token)).error).toBe('invalid_target');

  await server.code(OWN, { resource: ARCHIVE }, user);
  expect(decodeJwt((await move(access_token)).access_token).aud).toBe(ARCHIVE);
});

test("an exchange does not open its resource to the subject token's client", async () => {
  const subject = await server.tokens();
  await exchange(subject.access_token, { resource: ARCHIVE });
  expect((await server.refresh(SHOP, subject.refresh_token, { resource: ARCHIVE })).body.error).toBe('invalid_target');
});

test('a user whose token an API has exchanged cannot be named as the actor for another', async () => {
  const member = await exchange((await server.tokens(SHOP, {}, { user: MEMBER })).access_token);
  const actor = { actor_token: member.access_token, actor_token_type: ACCESS_TOKEN };
  expect((await exchange(tokens.access_token, actor)).error).toBe('invalid_request');
});
