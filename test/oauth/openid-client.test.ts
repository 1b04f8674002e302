// Every flow with a real client library. Each token is verified from the published keys alone.
import { createRemoteJWKSet, jwtVerify } from 'jose';
import * as oidc from 'openid-client';
import { describe, expect, test } from 'vitest';
import { createAgent } from '../support/agent.js';
import { API, INTROSPECTOR, OWNER, REPORTS, SHOP, SPA, WORKER } from '../support/fixtures.js';
import { serve } from '../support/server.js';

const server = await serve();
const keys = createRemoteJWKSet(new URL(server.url('/oauth2/jwks')));

const connect = (client, method = oidc.ClientSecretBasic, algorithm = 'oidc') =>
  oidc.discovery(new URL(server.issuer), client.client_id, {}, method(client.client_secret), {
    algorithm,
    execute: [oidc.allowInsecureRequests, oidc.enableNonRepudiationChecks],
  });

const verify = (token, audience = API) =>
  jwtVerify(token, keys, {
    issuer: server.issuer,
    audience,
    typ: 'at+jwt',
    requiredClaims: ['iss', 'exp', 'aud', 'sub', 'client_id', 'iat', 'jti'],
  });

async function authorize(config, client, { agent = createAgent(), maxAge, atToken, ...params } = {}) {
  const checks = {
    pkceCodeVerifier: oidc.randomPKCECodeVerifier(),
    expectedState: oidc.randomState(),
    expectedNonce: oidc.randomNonce(),
    maxAge,
  };
  const url = oidc.buildAuthorizationUrl(config, {
    redirect_uri: client.redirect_uris[0],
    scope: 'openid email invoices:read',
    code_challenge: await oidc.calculatePKCECodeChallenge(checks.pkceCodeVerifier),
    code_challenge_method: 'S256',
    state: checks.expectedState,
    nonce: checks.expectedNonce,
    ...params,
  });
  return oidc.authorizationCodeGrant(config, (await agent.complete(url, OWNER)).location, checks, atToken);
}

describe.each([
  ['Basic', SHOP, oidc.ClientSecretBasic],
  ['form', SHOP, oidc.ClientSecretPost],
  ['public', SPA, oidc.None],
])('with %s authentication', (_name, client, method) => {
  test('a client signs a user in, refreshes, introspects and revokes', async () => {
    const config = await connect(client, method);
    const first = await authorize(config, client);
    expect(first.claims()).toMatchObject({ sub: OWNER.id, email: OWNER.email, amr: ['pwd'] });
    const { payload, protectedHeader } = await verify(first.access_token);
    expect(protectedHeader.alg).toBe('EdDSA');
    expect(payload).toMatchObject({ sub: OWNER.id, client_id: client.client_id, scope: 'openid email invoices:read' });
    expect(payload.exp - payload.iat).toBe(600);
    const idToken = await jwtVerify(first.id_token, keys, { issuer: server.issuer, audience: client.client_id });
    expect(idToken.protectedHeader.alg).toBe('RS256');

    const userinfo = await oidc.fetchUserInfo(config, first.access_token, OWNER.id);
    expect(userinfo).toEqual({ sub: OWNER.id, email: OWNER.email, email_verified: true });

    const second = await oidc.refreshTokenGrant(config, first.refresh_token);
    expect(second.refresh_token).not.toBe(first.refresh_token);
    expect((await verify(second.access_token)).payload.auth_time).toBe(first.claims().auth_time);
    expect(await oidc.tokenIntrospection(config, second.access_token)).toMatchObject({ active: true, sub: OWNER.id });

    await oidc.tokenRevocation(config, second.refresh_token);
    expect(await oidc.tokenIntrospection(config, second.access_token)).toEqual({ active: false });
    await expect(oidc.refreshTokenGrant(config, second.refresh_token)).rejects.toMatchObject({
      error: 'invalid_grant',
    });
  });
});

test.each(['oidc', 'oauth2'])(
  'a service that used %s discovery gets a token that the API can introspect',
  async (kind) => {
    const { access_token } = await oidc.clientCredentialsGrant(await connect(WORKER, undefined, kind), {
      scope: 'invoices:read',
    });
    expect((await verify(access_token)).payload).toMatchObject({ sub: 'worker', client_id: 'worker' });
    const answer = await oidc.tokenIntrospection(await connect(INTROSPECTOR), access_token);
    expect(answer).toMatchObject({
      active: true,
      sub: 'worker',
      aud: API,
      scope: 'invoices:read',
      token_type: 'Bearer',
    });
  },
);

test('a resource indicator picks the audience and its algorithm', async () => {
  const params = { scope: 'openid reports:read', resource: REPORTS, atToken: { resource: REPORTS } };
  const { access_token } = await authorize(await connect(SHOP), SHOP, params);
  expect((await verify(access_token, REPORTS)).protectedHeader.alg).toBe('ES256');
  await expect(verify(access_token, API)).rejects.toThrow('"aud"');
});

test('prompt, max_age and logout work through the library', async () => {
  const config = await connect(SHOP);
  const agent = createAgent();
  await expect(authorize(config, SHOP, { agent, prompt: 'none' })).rejects.toMatchObject({ error: 'login_required' });
  const { id_token } = await authorize(config, SHOP, { agent, prompt: 'login consent' });
  const silent = await authorize(config, SHOP, {
    agent,
    prompt: 'none',
    max_age: '300',
    maxAge: 300,
    id_token_hint: id_token,
  });
  expect(silent.claims().sub).toBe(OWNER.id);

  const [post_logout_redirect_uri] = SHOP.post_logout_redirect_uris;
  const logoutUrl = oidc.buildEndSessionUrl(config, { id_token_hint: id_token, post_logout_redirect_uri, state: 's1' });
  const left = await agent.submit(await agent.visit(logoutUrl));
  expect(left.location.href).toBe('https://shop.example/bye?from=logout&state=s1');
  await expect(authorize(config, SHOP, { agent, prompt: 'none' })).rejects.toMatchObject({ error: 'login_required' });
});
