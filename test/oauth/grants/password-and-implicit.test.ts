import { decodeJwt } from 'jose';
import * as oidc from 'openid-client';
import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { INTROSPECTOR, MEMBER, OWNER, SETTINGS, SHOP, SPA } from '../../support/fixtures.js';
import { discover } from '../../support/openid-client.js';
import { embed } from '../../support/server.js';

const MOBILE = { ...SHOP, client_id: 'mobile', grant_types: ['password', 'refresh_token'] };
const WIDGET = {
  ...SPA,
  client_id: 'widget',
  grant_types: ['implicit'],
  redirect_uris: ['https://widget.example/cb?tenant=7'],
};
const [ROLELESS, REFUSED, GUESSED] = ['roleless', 'refused', 'guessed'].map((id) => ({
  id,
  email: `${id}@example.com`,
  password: MEMBER.password,
  roles: id === 'roleless' ? [] : ['member'],
}));
const server = await embed((app, oauth) => app.use(oauth.routes()), {
  clients: [...SETTINGS.clients, MOBILE, WIDGET],
  users: [OWNER, ROLELESS, REFUSED, GUESSED],
  requireRole: true,
  throttle: { perAccountAndAddress: 4 },
  hooks: {
    refuse: ({ type, user, scopes }) =>
      (type === 'signIn' ? user.id === 'refused' : scopes.join() === 'email') && 'No.',
  },
});
const issued = [];
server.oauth.on('token.issued', ({ grantType }) => issued.push(grantType));

const password = ({ email, password }, form, client = MOBILE) =>
  server.post('/oauth2/token', client, { grant_type: 'password', username: email, password, ...form });

test('the password grant gives tokens that refresh, and that the user can take back', async () => {
  const config = await discover(server, MOBILE);
  const tokens = await oidc.genericGrantRequest(config, 'password', { username: ' OWNER ', password: OWNER.password });
  expect(tokens.claims()).toMatchObject({ sub: OWNER.id, amr: ['pwd'] });
  expect([tokens.scope, issued.pop()]).toEqual(['openid profile email phone invoices:read invoices:write', 'password']);
  const { access_token } = await oidc.refreshTokenGrant(config, tokens.refresh_token);
  expect(await server.oauth.consents.list(OWNER.id)).toMatchObject([{ clientId: 'mobile' }]);
  await server.oauth.consents.withdraw(OWNER.id, 'mobile');
  expect(await server.introspect(INTROSPECTOR, access_token)).toEqual({ active: false });
});

test.each([
  [{ ...OWNER, password: 'wrong' }, {}, 'invalid_grant', 'is not right'],
  [{ email: 'nobody', password: 'wrong' }, {}, 'invalid_grant', 'is not right'],
  [ROLELESS, {}, 'invalid_grant', 'no role'],
  [REFUSED, {}, 'invalid_grant', 'No.'],
  [OWNER, { scope: 'email' }, 'invalid_grant', 'No.'],
  [OWNER, { password: '' }, 'invalid_request', 'required'],
  [OWNER, { scope: 'unknown' }, 'invalid_scope', 'unknown'],
])("it keeps the login page's rules (%#)", async (user, form, error, words) => {
  expect((await password(user, form)).body).toMatchObject({ error, error_description: expect.stringContaining(words) });
});

test('it shares its count of failures with the login page', async () => {
  const wrong = { ...GUESSED, password: 'wrong' };
  for (let count = 0; count < 2; count++) {
    await password(wrong);
    await createAgent().complete(server.authorizeUrl(), wrong);
  }
  const { status, headers } = await password(GUESSED);
  expect([status, headers.has('retry-after')]).toEqual([429, true]);
  expect((await createAgent().complete(server.authorizeUrl(), GUESSED)).status).toBe(429);
});

async function implicit(params, client = WIDGET) {
  const url = server.authorizeUrl(client, {
    response_type: 'token',
    code_challenge: undefined,
    code_challenge_method: undefined,
    ...params,
  });
  const { location } = await createAgent().complete(url, OWNER);
  return { query: location.search, ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))) };
}

test('the implicit grant puts an access token, and nothing that lasts, in the fragment', async () => {
  const { access_token, ...rest } = await implicit({ scope: 'invoices:read' });
  expect(rest).toEqual({
    ...{ query: '?tenant=7', token_type: 'Bearer', expires_in: '600' },
    ...{ scope: 'invoices:read', state: 'the-state', iss: server.issuer },
  });
  expect([decodeJwt(access_token).amr, issued.pop()]).toEqual([['pwd'], 'implicit']);
  expect(await server.introspect(INTROSPECTOR, access_token)).toMatchObject({ active: true, sub: OWNER.id });
});

test.each([
  [{ scope: 'unknown' }, WIDGET, 'invalid_scope'],
  [{ scope: 'email' }, WIDGET, 'access_denied'],
  [{ prompt: 'none' }, WIDGET, 'login_required'],
  [{}, SHOP, 'unauthorized_client'],
  [{ response_type: 'id_token token' }, WIDGET, 'unsupported_response_type'],
])('its errors go to the fragment too (%#)', async (params, client, error) => {
  expect(await implicit(params, client)).toMatchObject({ error, state: 'the-state' });
});

test.each([
  [{ response_mode: 'query' }, 'invalid_request'],
  [{ response_type: 'none' }, 'unsupported_response_type'],
  [{ response_type: 'code' }, 'unauthorized_client'],
])('%j gives it nothing', async (params, error) => {
  expect((await implicit(params)).query).toContain(`error=${error}&`);
});

test('a client that does not list the password grant cannot even try a password', async () => {
  expect((await password(OWNER, {}, SHOP)).body.error).toBe('unauthorized_client');
});
