import { decodeJwt } from 'jose';
import * as oidc from 'openid-client';
import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { INTROSPECTOR, OWNER, SETTINGS, SHOP, SPA, WORKER } from '../../support/fixtures.js';
import { codeFlow, discover } from '../../support/openid-client.js';
import { clientKey } from '../../support/proofs.js';
import { times, VERIFIER } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

const STRICT = { ...WORKER, client_id: 'strict', dpop_bound_access_tokens: true };
const server = await serve({ clients: [...SETTINGS.clients, STRICT] });
const [TOKEN, USERINFO] = [server.url('/oauth2/token'), server.url('/oauth2/userinfo')];
const [key, stranger] = [await clientKey(), await clientKey()];

const token = (client, form, headers) => server.post('/oauth2/token', client, form, headers);
const serviceToken = (headers, client = WORKER) => token(client, { grant_type: 'client_credentials' }, headers);
const redeem = (code, headers) =>
  token(SPA, { grant_type: 'authorization_code', code, code_verifier: VERIFIER }, headers);
const bound = (await redeem(await server.code(SPA), await key.dpop(TOKEN))).body;
const userinfo = (scheme, headers) =>
  server.request('/oauth2/userinfo', { headers: { authorization: `${scheme} ${bound.access_token}`, ...headers } });
const atUserinfo = (by, claims) => by.dpop(USERINFO, { htm: 'GET', token: bound.access_token, ...claims });

test.each([SHOP, SPA])('openid-client gets, refreshes and uses a bound token as $client_id', async (client) => {
  const config = await discover(server, client);
  const DPoP = oidc.getDPoPHandle(config, await oidc.randomDPoPKeyPair());
  const { refresh_token } = await codeFlow(config, client, { push: true, DPoP });
  const { access_token, token_type } = await oidc.refreshTokenGrant(config, refresh_token, undefined, { DPoP });
  const cnf = { jkt: await DPoP.calculateThumbprint() };
  expect([token_type, decodeJwt(access_token).cnf]).toEqual(['dpop', cnf]);
  expect((await oidc.fetchUserInfo(config, access_token, OWNER.id, { DPoP })).email).toBe(OWNER.email);
  expect(await server.introspect(INTROSPECTOR, access_token)).toMatchObject({ token_type: 'DPoP', cnf });
});

test('of twenty uses of one proof one wins, at the token endpoint and at userinfo', async () => {
  const [first, second] = [await key.dpop(TOKEN), await atUserinfo(key)];
  const errors = await times(20, async () => (await serviceToken(first)).body.error);
  expect(errors.sort()).toEqual([...Array(19).fill('invalid_dpop_proof'), undefined]);
  const statuses = await times(20, async () => (await userinfo('dpop', second)).status);
  expect(statuses.sort()).toEqual([200, ...Array(19).fill(401)]);
});

test.each([
  ['as a bearer token', () => userinfo('Bearer')],
  ['with a proof by another key', async () => userinfo('DPoP', await atUserinfo(stranger))],
  ['with a proof for another token', async () => userinfo('DPoP', await atUserinfo(key, { token: 'another' }))],
  ['with a proof for another method', async () => userinfo('DPoP', await atUserinfo(key, { htm: 'POST' }))],
  ['with a proof for another address', async () => userinfo('DPoP', await atUserinfo(key, { htu: TOKEN }))],
])('userinfo refuses a bound token %s', async (_name, send) => {
  expect((await send()).status).toBe(401);
});

test("a public client's refresh token needs a proof by its key, and a refusal does not use it up", async () => {
  const refresh = (headers) => token(SPA, { grant_type: 'refresh_token', refresh_token: bound.refresh_token }, headers);
  for (const headers of [{}, await stranger.dpop(TOKEN)])
    expect((await refresh(headers)).body.error).toBe('invalid_grant');
  expect((await refresh(await key.dpop(TOKEN))).status).toBe(200);
});

test.each([
  ['dpop_jkt', () => server.code(SPA, { dpop_jkt: key.thumbprint })],
  [
    'a proof at the push',
    async () => {
      const { request_uri } = (await server.push(SPA, {}, await key.dpop(server.url('/oauth2/par')))).body;
      return (await createAgent().complete(server.url('/oauth2/authorize', { client_id: 'spa', request_uri }), OWNER))
        .answer.code;
    },
  ],
])('%s binds the code to the key', async (_name, getCode) => {
  const code = await getCode();
  for (const headers of [{}, await stranger.dpop(TOKEN)]) expect((await redeem(code, headers)).status).toBe(400);
  expect((await redeem(code, await key.dpop(TOKEN))).status).toBe(200);
});

test('it can be required of a client', async () => {
  expect((await serviceToken({}, STRICT)).body.error).toBe('invalid_dpop_proof');
  expect((await serviceToken(await key.dpop(TOKEN), STRICT)).body.token_type).toBe('DPoP');
});

test('a client whose clock is wrong is given a nonce, with which it can go on', async () => {
  const iat = Math.floor(Date.now() / 1000) - 3600;
  const { body, headers } = await serviceToken(await key.dpop(TOKEN, { iat }));
  expect(body.error).toBe('use_dpop_nonce');
  expect((await serviceToken(await key.dpop(TOKEN, { iat, nonce: headers.get('dpop-nonce') }))).status).toBe(200);
});
