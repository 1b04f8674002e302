import { decodeJwt } from 'jose';
import { beforeEach, expect, test } from 'vitest';
import { API, INTROSPECTOR, OWNER, SHOP, WORKER } from '../../support/fixtures.js';
import { embed } from '../../support/server.js';

let refuse;
let claims;
const server = await embed((app, oauth) => app.use(oauth.routes()), {
  hooks: { refuse: (context) => refuse?.(context), claims: (context) => claims?.(context) },
});
beforeEach(() => {
  [refuse, claims] = [];
});

test('a hook adds claims to every access token, and introspection repeats them', async () => {
  claims = async ({ user, clientId, grantType, resource, scopes }) => ({
    seen: [user?.id ?? null, clientId, grantType, resource, scopes],
  });
  const first = await server.tokens(SHOP, { scope: 'invoices:read' });
  const second = (await server.refresh(SHOP, first.refresh_token)).body;
  const third = (await server.clientCredentials(WORKER, { scope: 'invoices:write' })).body;
  expect([first, second, third].map(({ access_token }) => decodeJwt(access_token).seen)).toEqual([
    [OWNER.id, 'shop', 'authorization_code', API, ['invoices:read']],
    [OWNER.id, 'shop', 'refresh_token', API, ['invoices:read']],
    [null, 'worker', 'client_credentials', API, ['invoices:write']],
  ]);
  expect(await server.introspect(INTROSPECTOR, third.access_token)).toHaveProperty('seen');
});

test('it cannot overwrite or invent a registered claim, nor change the user', async () => {
  const registered = 'iss sub aud exp nbf iat jti client_id azp scope auth_time acr amr cnf act grant_id'.split(' ');
  claims = ({ user }) => {
    user?.roles.push('forged');
    return Object.fromEntries([...registered, ...(user ? ['roles', 'email'] : [])].map((name) => [name, 'forged']));
  };
  for (const { access_token } of [await server.tokens(), (await server.clientCredentials(WORKER)).body]) {
    expect(JSON.stringify(decodeJwt(access_token))).not.toContain('forged');
  }
});

test.each([
  ['gives a reason', () => 'The "trial" is over', "The 'trial' is over"],
  ['says true', () => true, 'This is not allowed at the moment.'],
  ['throws', () => Promise.reject(new Error('a secret')), 'This is not allowed at the moment.'],
])('a hook that %s refuses every kind of token, and uses nothing up', async (_name, hook, error_description) => {
  const [{ refresh_token }, code] = [await server.tokens(), await server.code()];
  refuse = hook;
  expect((await server.redeem(SHOP, code)).body).toEqual({ error: 'invalid_grant', error_description });
  expect((await server.refresh(SHOP, refresh_token)).body).toEqual({ error: 'invalid_grant', error_description });
  expect((await server.clientCredentials(WORKER)).body).toEqual({ error: 'unauthorized_client', error_description });
  refuse = undefined;
  expect([(await server.redeem(SHOP, code)).status, (await server.refresh(SHOP, refresh_token)).status]).toEqual([
    200, 200,
  ]);
});

test('a claims hook that throws gives no token', async () => {
  claims = () => Promise.reject(new Error('a secret'));
  const { status, body } = await server.clientCredentials(WORKER);
  expect([status, body]).toEqual([
    500,
    { error: 'server_error', error_description: expect.not.stringContaining('secret') },
  ]);
});

test('a user whom the hook refuses cannot use an API key either', async () => {
  const { key } = await server.oauth.apiKeys.create(OWNER.id, { scopes: 'invoices:read' });
  expect((await server.introspect(INTROSPECTOR, key)).active).toBe(true);
  refuse = ({ type, user }) => type === 'apiKey' && user.id === OWNER.id && 'no';
  expect(await server.introspect(INTROSPECTOR, key)).toEqual({ active: false });
});
