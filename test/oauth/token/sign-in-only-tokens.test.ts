import { randomBytes } from 'node:crypto';
import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { apiKey, authenticate, bearer, requireRole } from '../../../src/guard/index.js';
import { parseSettings } from '../../../src/server/settings.js';
import { createAgent } from '../../support/agent.js';
import { apiBehind, apiOf, serviceToken } from '../../support/api.js';
import {
  API,
  DEVICE_CODE,
  INTROSPECTOR,
  MEMBER,
  OWNER,
  REPORTS,
  SETTINGS,
  SHOP,
  WORKER,
} from '../../support/fixtures.js';
import { REGISTRATION, registered } from '../../support/registration.js';
import { embed, serve } from '../../support/server.js';

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const APP = {
  ...SHOP,
  client_id: 'app',
  grant_types: [...SHOP.grant_types, DEVICE_CODE, EXCHANGE, 'password', 'implicit'],
  optionalScopes: ['invoices:write'],
};
const WIKI = { ...SHOP, client_id: 'wiki', scope: 'openid' };
const PASSWORD = { grant_type: 'password', username: OWNER.email, password: OWNER.password };

const forAdmins = (...adapters) => apiBehind(authenticate(adapters), requireRole('admin'));
const server = await serve({ clients: [...SETTINGS.clients, APP, WIKI], registration: REGISTRATION });
const api = await forAdmins(bearer(apiOf(server)), apiKey(apiOf(server)));
const agent = createAgent();

function expectSignInOnly(token, { issuer } = server) {
  const claims = decodeJwt(token);
  expect(claims.aud).toBe(issuer);
  expect(claims).not.toHaveProperty('roles');
}

const WAYS = {
  code: (scope) => server.tokens(APP, { scope }, { agent }),
  refresh: async (scope) => (await server.refresh(APP, (await WAYS.code(scope)).refresh_token)).body,
  'a refresh that narrows the scope': async (scope) =>
    (await server.refresh(APP, (await WAYS.code('openid invoices:read')).refresh_token, { scope })).body,
  password: async (scope) => (await server.post('/oauth2/token', APP, { ...PASSWORD, scope })).body,
  async device(scope) {
    const started = await server.startDevice(APP, { scope });
    const next = await agent.submit(await agent.visit(started.verification_uri_complete), { decision: 'allow' });
    await agent.complete(next.url, OWNER);
    return (await server.poll(APP, started)).body;
  },
  async implicit(scope) {
    const request = { scope, response_type: 'token', code_challenge: undefined, code_challenge_method: undefined };
    const { location } = await agent.complete(server.authorizeUrl(APP, request), OWNER);
    return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
  },
  async exchange(scope) {
    const subject_token = (await WAYS.code('openid invoices:read')).access_token;
    const subject_token_type = 'urn:ietf:params:oauth:token-type:access_token';
    return (await server.post('/oauth2/token', APP, { grant_type: EXCHANGE, subject_token, subject_token_type, scope }))
      .body;
  },
};

test.each(Object.keys(WAYS))("by %s, an admin's token opens the API only with one of its scopes", async (way) => {
  const { access_token } = await WAYS[way]('openid');
  expect(await api.outcome(access_token)).toBe('401 wrong_audience');
  expectSignInOnly(access_token);
  expect(await server.introspect(INTROSPECTOR, access_token)).toEqual({ active: false });
  expect((await server.userinfo(access_token)).body).toMatchObject({ sub: OWNER.id });

  expect(await api.outcome((await WAYS[way]('openid invoices:read')).access_token)).toBe('ok');
});

test('a sign-in-only client and a self-registered one get no token for the API, even by naming it', async () => {
  for (const client of [WIKI, await registered(server)]) {
    for (const resource of [undefined, API]) {
      const { access_token } = await server.tokens(client, { scope: 'openid', resource }, { agent });
      expectSignInOnly(access_token);
      expect(await server.introspect(client, access_token)).toMatchObject({ active: true, aud: server.issuer });
    }
  }
});

test('the consent page names the API only if the token will be for it', async () => {
  const pageFor = (scope) => agent.visit(server.authorizeUrl(APP, { scope, prompt: 'consent' }));
  await WAYS.code('openid');
  expect((await pageFor('openid')).text).not.toContain('Billing');
  expect((await pageFor('openid invoices:read')).text).toContain('Billing');
});

test("a user who unticks the API's only scope keeps the app out of it", async () => {
  await WAYS.code('openid');
  const page = await agent.visit(server.authorizeUrl(APP, { scope: 'openid invoices:write' }));
  const { answer } = await agent.submit(page, { decision: 'allow' });
  expectSignInOnly((await server.redeem(APP, answer.code)).body.access_token);
});

test('of two granted resources, only the one whose scope was granted is opened', async () => {
  const first = await server.tokens(APP, { scope: 'reports:read', resource: [API, REPORTS] }, { agent });
  expectSignInOnly(first.access_token);
  const second = await server.refresh(APP, first.refresh_token, { resource: REPORTS });
  expect(decodeJwt(second.body.access_token)).toMatchObject({ aud: REPORTS, roles: ['admin'] });
});

test("an API key with none of the API's scopes has no roles", async () => {
  const keyWith = async (scopes) => (await server.perform('api-keys create', { userId: OWNER.id, scopes })).key;
  const outcomeOf = async (scopes) => api.outcome(undefined, { headers: { 'x-api-key': await keyWith(scopes) } });
  expect(await outcomeOf([])).toBe('403 role_missing');
  expect(await outcomeOf(['invoices:read'])).toBe('ok');
});

test('an own grant follows the rule, and the claims that encryption would hide are left out', async () => {
  const client = { ...APP, grant_types: ['urn:own'] };
  const seen = [];
  const [billing, reports] = SETTINGS.resources;
  const own = await embed((app, oauth) => app.use(oauth.routes()), {
    clients: [client, INTROSPECTOR],
    resources: [{ ...billing, encryptionKey: randomBytes(32).toString('hex') }, reports],
    grants: { 'urn:own': () => ({ user: { id: OWNER.id } }) },
    hooks: {
      claims({ resource }) {
        seen.push(resource);
        return { roles: ['admin'], salary: 1 };
      },
    },
  });
  const tokenFor = async (resource) =>
    (await own.post('/oauth2/token', client, { grant_type: 'urn:own', scope: 'openid', resource })).body.access_token;

  for (const resource of [API, own.issuer]) {
    const token = await tokenFor(resource);
    expectSignInOnly(token, own);
    expect(decodeJwt(token)).not.toHaveProperty('salary');
  }
  expect(seen).toEqual([own.issuer, own.issuer]);
});

test('a hook adds claims to a sign-in-only token, but no roles', async () => {
  const hooks = { claims: () => ({ roles: ['admin'], tenant: 7 }) };
  const own = await embed((app, oauth) => app.use(oauth.routes()), { hooks });
  const { access_token } = await own.tokens(SHOP, { scope: 'openid' });
  expectSignInOnly(access_token, own);
  expect(decodeJwt(access_token).tenant).toBe(7);
});

test('a guard whose audience is the issuer refuses a sign-in-only token', async () => {
  const bare = await serve({ resources: [], clients: [SHOP, WIKI, WORKER] });
  const { outcome } = await apiBehind(authenticate([bearer({ issuer: bare.issuer, audience: bare.issuer })]));
  expect(await outcome((await bare.tokens(WIKI, { scope: 'openid' })).access_token)).toBe('401 wrong_audience');
  expect(await outcome((await bare.tokens(SHOP, {}, { user: MEMBER })).access_token)).toBe('ok');
  expect(await outcome(await serviceToken(bare, WORKER))).toBe('ok');
});

describe('a resource that declares no scopes', () => {
  const PANEL = { ...WIKI, client_id: 'panel', grant_types: [...WIKI.grant_types, 'client_credentials'] };
  const OTHER = { ...PANEL, client_id: 'other' };
  const clients = [PANEL, OTHER, INTROSPECTOR];
  const resource = { id: API, introspectors: [INTROSPECTOR.client_id] };

  test('is opened only by the clients that it lists, and by its API keys', async () => {
    const resources = [{ ...resource, clients: ['panel'] }];
    const own = await serve({ clients, resources, registration: { enabled: true } });
    const { outcome } = await forAdmins(bearer(apiOf(own)), apiKey(apiOf(own)));
    const signIn = async (client) => (await own.tokens(client, { scope: 'openid', resource: API })).access_token;

    expect(await outcome(await signIn(PANEL))).toBe('ok');
    expect(await outcome(await signIn(OTHER))).toBe('401 wrong_audience');
    expect(await outcome(await signIn(await registered(own)))).toBe('401 wrong_audience');

    expect(decodeJwt(await serviceToken(own, PANEL)).aud).toBe(API);
    expect((await own.clientCredentials(OTHER)).body).toMatchObject({
      error: 'invalid_target',
      error_description: expect.stringContaining('not among its clients'),
    });

    const { key } = await own.perform('api-keys create', { userId: OWNER.id });
    expect(await outcome(undefined, { headers: { 'x-api-key': key } })).toBe('ok');
  });

  test.each([
    [{}, /resources\[0\]\.clients is missing/],
    [{ clients: ['panle'] }, /names panle, which is no client/],
    [{ clients: ['panel'], scopes: { read: 'Read' } }, /is only for a resource without scopes/],
  ])('is refused at the start with %j', (more, message) => {
    expect(() => parseSettings({ clients, resources: [{ ...resource, ...more }] })).toThrow(message);
  });

  test('if stored, lists no self-registered client, and forgets a client that is deleted', async () => {
    const id = 'https://stored.example';
    const create = () => server.perform('clients create', { client_id: 'job', grant_types: ['client_credentials'] });
    const stranger = await registered(server);
    await expect(server.perform('resources create', { id, clients: [stranger.client_id] })).rejects.toThrow(
      /registered itself/,
    );

    const job = await create();
    await server.perform('resources create', { id, clients: ['job'] });
    expect(decodeJwt(await serviceToken(server, job, { resource: id })).aud).toBe(id);
    await server.perform('clients delete', { client_id: 'job' });
    expect((await server.perform('resources show', { id })).clients).toEqual([]);
  });
});
