import { generateKeyPairSync } from 'node:crypto';
import { expect, inject, test } from 'vitest';
import { createAgent } from '../support/agent.js';
import { ROOT, run } from '../support/command.js';
import { API, CALLBACK, OWNER, REPORTS, SETTINGS, SHOP, SPA, WORKER } from '../support/fixtures.js';
import { serve } from '../support/server.js';

const ARCHIVE = 'https://archive.example';
const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const SIGNER = {
  client_id: 'signer',
  token_endpoint_auth_method: 'private_key_jwt',
  jwks: { keys: [publicKey.export({ format: 'jwk' })] },
  grant_types: ['client_credentials'],
  scope: 'invoices:read',
};
const LENIENT = { ...SIGNER, client_id: 'lenient', allowEndpointAudience: true };
const ARCHIVER = { ...WORKER, client_id: 'archiver', scope: 'invoices:read reports:read archive:read' };
const OLD_APP = { ...SHOP, client_id: 'old-app', grant_types: ['password', 'refresh_token'] };
const OLD_SPA = { ...SPA, client_id: 'old-spa', grant_types: ['implicit'], redirect_uris: [CALLBACK] };

const server = await serve({
  resources: [...SETTINGS.resources, { id: ARCHIVE, scopes: { 'archive:read': 'See it' }, signingAlg: 'RS256' }],
  clients: [...SETTINGS.clients, SIGNER, LENIENT, ARCHIVER, OLD_APP, OLD_SPA],
});

/** Runs a flow of authlib_client.py, and signs in where that asks for a browser. */
async function authlib(flow, { client_id, client_secret, redirect_uris }, { session, ...more } = {}) {
  const options = { session: { client_id, client_secret, redirect_uri: redirect_uris?.[0], ...session }, ...more };
  const args = [`${ROOT}test/peers/authlib_client.py`, flow, server.issuer, JSON.stringify(options)];
  const python = run(inject('python'), args);
  const [, url] = await python.waitFor(/^(?:visit (\S+)|\{.*)\n/m);
  if (url) python.child.stdin.end(`${(await createAgent().complete(url, OWNER)).location}\n`);
  expect(await python.exited, python.stderr).toBe(0);
  return JSON.parse(python.stdout.trim().split('\n').at(-1));
}

const session = { scope: 'openid email invoices:read', code_challenge_method: 'S256' };
const USER = { sub: OWNER.id, email: OWNER.email };

test.each([
  ['a confidential', SHOP],
  ['a public', SPA],
])('%s client gets an ID token that validates, by the code flow with PKCE', async (_kind, client) => {
  expect(await authlib('code', client, { session })).toMatchObject({ claims: { sub: OWNER.id }, userinfo: USER });
});

test.each([session.scope, `${session.scope} offline_access`])('it refreshes, sending "%s" again', async (scope) => {
  const { first, second, userinfo } = await authlib('refresh', SHOP, { session: { ...session, scope } });
  expect(second.refresh_token).not.toBe(first.refresh_token);
  expect(userinfo).toMatchObject(USER);
});

test('it introspects both tokens, and revoking the refresh token ends both', async () => {
  expect(await authlib('revoke', SHOP, { session })).toEqual({ before: [true, true], after: [false, false] });
});

test.each(['client_secret_basic', 'client_secret_post'])('it gets a service token with %s', async (method) => {
  const result = await authlib('client_credentials', WORKER, { session: { token_endpoint_auth_method: method } });
  expect(result).toMatchObject({ token: { scope: 'invoices:read invoices:write' }, active: true });
});

test.each([
  ['the endpoint that it calls needs the switch', undefined, SIGNER, { error: 'invalid_client' }],
  ['the endpoint that it calls works with the switch', undefined, LENIENT, { active: true }],
  ['the token endpoint works with the switch', server.url('/oauth2/token'), LENIENT, { active: true }],
  ['the issuer works', server.issuer, SIGNER, { active: true }],
])('private_key_jwt addressed to %s', async (_name, audience, client, expected) => {
  const signing = {
    client_secret: privateKey.export({ type: 'pkcs8', format: 'pem' }),
    token_endpoint_auth_method: 'private_key_jwt',
    revocation_endpoint_auth_method: 'private_key_jwt',
  };
  expect(await authlib('private_key_jwt', client, { session: signing, audience })).toMatchObject(expected);
});

test('the password grant gives tokens that refresh, and a wrong password an error that it can read', async () => {
  const attempt = (password) => authlib('password', OLD_APP, { session, params: { username: OWNER.email, password } });
  expect(await attempt(OWNER.password)).toMatchObject({ userinfo: USER });
  expect(await attempt('not the password')).toEqual({ error: 'invalid_grant' });
});

test('it reads the token of the implicit grant from the fragment', async () => {
  const { token } = await authlib('implicit', OLD_SPA, { session: { scope: 'invoices:read' } });
  expect(await server.introspect(OLD_SPA, token.access_token)).toMatchObject({ active: true, sub: OWNER.id });
  expect(token).not.toHaveProperty('refresh_token');
});

test.each([
  ['EdDSA', API],
  ['ES256', REPORTS],
  ['RS256', ARCHIVE],
])('PyJWT verifies an %s access token from the published keys, with the claims of RFC 9068', async (alg, resource) => {
  expect(await authlib('verify', ARCHIVER, { alg, params: { resource } })).toMatchObject({
    header: { alg, typ: 'at+jwt' },
    claims: { aud: resource, client_id: ARCHIVER.client_id },
  });
});
