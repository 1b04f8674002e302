// What the OpenID Foundation's Basic OP and Config OP plans ask, as our own tests. This is not certification.
// prompt, max_age and id_token_hint are in authorize/prompts, bad requests in authorize/validation, and reuse in tokens/.
import { createLocalJWKSet, jwtVerify } from 'jose';
import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { OWNER, SHOP } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const address = { street_address: '1 Test Street', country: 'NL' };
const user = { ...OWNER, details: { ...OWNER.details, address } };
const client = { ...SHOP, scope: `${SHOP.scope} address` };
const server = await serve({ clients: [client], resources: [], users: [user] });
const agent = createAgent();
const { body: metadata, headers } = await server.request('/.well-known/openid-configuration');
const jwks = await (await fetch(metadata.jwks_uri)).json();

const verify = (token) => jwtVerify(token, createLocalJWKSet(jwks), { issuer: server.issuer, audience: 'shop' });
const signIn = (params) => server.tokens(client, { scope: 'openid', ...params }, { agent });

test('discovery has what OpenID Connect Discovery §3 requires, and no empty value', () => {
  expect(headers.get('content-type')).toMatch(/^application\/json/);
  expect(metadata).toMatchObject({
    issuer: server.issuer,
    authorization_endpoint: server.url('/oauth2/authorize'),
    token_endpoint: server.url('/oauth2/token'),
    userinfo_endpoint: server.url('/oauth2/userinfo'),
    subject_types_supported: ['public'],
    id_token_signing_alg_values_supported: expect.arrayContaining(['RS256']),
    claims_supported: expect.arrayContaining(['sub', 'name', 'email', 'address', 'phone_number']),
    claims_parameter_supported: false,
    // Left out, it would count as true.
    request_uri_parameter_supported: false,
  });
  expect(metadata.id_token_signing_alg_values_supported).not.toContain('none');
  expect(Object.entries(metadata).filter(([, value]) => value === null || value.length === 0)).toEqual([]);
});

test('every key has an id of its own, and is for signatures', () => {
  expect(new Set(jwks.keys.map(({ kid }) => kid)).size).toBe(3);
  for (const key of jwks.keys) expect(key).toMatchObject({ kid: expect.any(String), use: 'sig' });
});

test('an ID token is signed with RS256 by a named key, and has a nonce only if one was sent', async () => {
  const { payload, protectedHeader } = await verify((await signIn()).id_token);
  expect(protectedHeader).toMatchObject({ alg: 'RS256', kid: expect.any(String) });
  expect(payload).toMatchObject({ sub: user.id, iat: expect.any(Number), exp: expect.any(Number) });
  expect(payload).not.toHaveProperty('nonce');
  expect((await verify((await signIn({ nonce: 'n +/=é' })).id_token)).payload.nonce).toBe('n +/=é');
});

const CLAIMS = {
  profile: { name: user.name, given_name: 'Test', preferred_username: 'owner' },
  email: { email: user.email, email_verified: true },
  address: { address },
  phone: { phone_number: '+1 555 0100' },
};

test.each([
  ...Object.entries(CLAIMS).map(([scope, claims]) => [`openid ${scope}`, claims]),
  ['phone address email profile openid', Object.assign({}, ...Object.values(CLAIMS))],
])('the scope "%s" releases exactly its claims', async (scope, claims) => {
  const { access_token } = await signIn({ scope });
  expect((await server.userinfo(access_token)).body).toEqual({ sub: user.id, ...claims });
});

test.each([
  { display: 'page' },
  { display: 'popup' },
  { login_hint: user.email },
  { ui_locales: 'se fr-CA' },
  { claims_locales: 'se' },
  { acr_values: '1 2' },
  { extra: 'unknown' },
  { claims: JSON.stringify({ userinfo: { name: { essential: true } } }) },
])('%j is tolerated, and releases nothing more', async (params) => {
  const { access_token, id_token } = await signIn(params);
  expect((await verify(id_token)).payload).toHaveProperty('acr', 'sfa');
  expect((await server.userinfo(access_token)).body).toEqual({ sub: user.id });
});

test('a refreshed ID token is for the same user, client and sign-in', async () => {
  const first = await signIn({ max_age: '10000' });
  const { sub, aud, auth_time } = (await verify(first.id_token)).payload;
  const { body } = await server.refresh(client, first.refresh_token);
  expect(auth_time).toBeTypeOf('number');
  expect((await verify(body.id_token)).payload).toMatchObject({ sub, aud, auth_time });
});
