import { randomUUID } from 'node:crypto';
import { auth, CrossAppAccessProvider } from '@modelcontextprotocol/client';
import { decodeJwt } from 'jose';
import * as oidc from 'openid-client';
import { describe, expect, test, vi } from 'vitest';
import { bearer } from '../../../src/guard/index.js';
import { atAccount, newUser } from '../../support/account.js';
import { apiOf, guardedBy } from '../../support/api.js';
import { API, INTROSPECTOR, MEMBER, REPORTS, SETTINGS, SHOP } from '../../support/fixtures.js';
import { JWT_ASSERTION, JWT_BEARER, lastFailure, standInIssuer, wrongAssertions } from '../../support/issuers.js';
import { discover } from '../../support/openid-client.js';
import { clientKey } from '../../support/proofs.js';
import { times } from '../../support/protocol.js';
import { listen, serve } from '../../support/server.js';
import { scriptedProvider, travellerTo } from '../../support/upstream.js';

const [corp, strict, plain, down, ci] = await times(5, () => standInIssuer());
const sso = await scriptedProvider('sso');
const mcp = await listen();
const MCP = `${mcp.origin}/mcp`;

const agent = (client_id, more) => ({
  client_id,
  client_secret: `the secret of ${client_id}`,
  grant_types: [JWT_BEARER, 'refresh_token'],
  scope: 'openid email invoices:read invoices:write reports:read notes:read notes:write',
  ...more,
});
const AGENT = agent('agent', {
  client_name: 'Ledger agent',
  grant_types: [JWT_BEARER, ...SHOP.grant_types],
  redirect_uris: SHOP.redirect_uris,
});
const STAFF = agent('staff', { allowedRoles: ['staff'] });
const CAREFUL = agent('careful', { requireSecondFactor: true });
const PUBLIC = agent('public', { client_secret: undefined, token_endpoint_auth_method: 'none' });
const POD = agent('pod', { client_secret: undefined, workloadIdentities: [{ issuer: 'ci', subject: 'pod' }] });
const JOB = agent('job', { client_secret: undefined, workloadIdentities: [{ issuer: 'ci', subject: 'job' }] });
const BOTH = agent('both', {
  client_secret: undefined,
  grant_types: [JWT_BEARER, 'client_credentials'],
  workloadIdentities: [{ issuer: 'ci', subject: 'both' }],
});
const [billing, reports] = SETTINGS.resources;
const server = await serve({
  resources: [
    { ...billing, organization: 'optional', scopeRoles: { 'invoices:write': ['editor'] } },
    reports,
    { id: MCP, scopes: { 'notes:read': 'Read notes', 'notes:write': 'Write notes' } },
  ],
  clients: [...SETTINGS.clients, AGENT, STAFF, CAREFUL, PUBLIC, POD, JOB, BOTH],
  trustedIssuers: [{ id: 'ci', issuer: ci.issuer }],
  providers: [
    { id: 'corp', issuer: corp.issuer, acceptIdJag: true },
    { id: 'down', issuer: down.issuer, acceptIdJag: true },
    { id: 'plain', name: 'Plain', issuer: plain.issuer, client_id: 'us', client_secret: 'ours' },
    {
      id: 'strict',
      issuer: strict.issuer,
      acceptIdJag: { clients: ['careful', 'pod'], organization: 'acme', tenant: 't-1', trustSecondFactor: true },
    },
  ],
});
for (const id of ['acme', 'globex']) await server.perform('organizations create', { id, name: id });
for (const provider of ['corp', 'plain']) await server.perform('users link', { user: MEMBER.id, provider, sub: 'm-1' });

const signBy = (provider) => (claims, header) =>
  provider.sign(
    { sub: 'm-1', aud: server.issuer, client_id: 'agent', scope: 'invoices:read', resource: API, ...claims },
    { typ: 'oauth-id-jag+jwt', ...header },
  );
const sign = signBy(corp);
const send = async (assertion, form, client = AGENT, headers = {}) =>
  server.post('/oauth2/token', client, { grant_type: JWT_BEARER, assertion: await assertion, ...form }, headers);
const claimsOf = ({ body }) => decodeJwt(body.access_token ?? JSON.stringify(body));
const errorOf = async (...request) => (await send(...request)).body.error;

async function employee(roles = [], provider = 'corp') {
  const [user, sub] = [await newUser(server, { roles }), randomUUID()];
  await server.perform('users link', { user: user.id, provider, sub });
  return { ...user, sub };
}

test("openid-client gets a user's token, and no refresh token", async () => {
  const config = await discover(server, AGENT);
  const tokens = await oidc.genericGrantRequest(config, JWT_BEARER, { assertion: await sign({ auth_time: 1000 }) });
  const claims = { sub: MEMBER.id, client_id: 'agent', aud: API, scope: 'invoices:read', acr: 'sfa', auth_time: 1000 };
  expect(decodeJwt(tokens.access_token)).toMatchObject(claims);
  expect(tokens.refresh_token).toBeUndefined();
  expect(config.serverMetadata()).toMatchObject({
    grant_types_supported: expect.arrayContaining([JWT_BEARER]),
    authorization_grant_profiles_supported: ['urn:ietf:params:oauth:grant-profile:id-jag'],
  });
});

test('the official MCP client gets one, although the provider grants less than it asks for', async () => {
  const metadata = {
    resource: MCP,
    authorization_servers: [server.issuer],
    scopes_supported: ['notes:read', 'notes:write'],
  };
  mcp.server.on('request', (_request, response) =>
    response.setHeader('content-type', 'application/json').end(JSON.stringify(metadata)),
  );
  const provider = new CrossAppAccessProvider({
    clientId: AGENT.client_id,
    clientSecret: AGENT.client_secret,
    expectedIssuer: server.issuer,
    assertion: ({ authorizationServerUrl, resourceUrl }) =>
      sign({ aud: authorizationServerUrl, resource: resourceUrl, scope: 'notes:read' }),
  });
  expect(await auth(provider, { serverUrl: MCP })).toBe('AUTHORIZED');
  expect(decodeJwt(provider.tokens().access_token)).toMatchObject({ sub: MEMBER.id, aud: MCP, scope: 'notes:read' });
});

describe('a client with workload identities', () => {
  const platformToken = ({ client_id }) => ci.sign({ sub: client_id, aud: server.issuer });
  const forItself = (client) => send(platformToken(client), { scope: 'invoices:read' }, client);
  const forUser = async (client) =>
    send(
      sign({ client_id: client.client_id }),
      { client_assertion_type: JWT_ASSERTION, client_assertion: await platformToken(client) },
      client,
    );
  const rulesAgainst = async ({ client_id }) =>
    JSON.stringify(await server.perform('access explain', { user: MEMBER.id, client_id, resource: API }));

  test.each([
    ['a provider names it', POD],
    ['no provider names it', JOB],
  ])('and only this grant type needs no secret, and gets no token of its own if %s', async (_, client) => {
    expect((await forItself(client)).body.error).toBe('unauthorized_client');
    expect((await lastFailure(server, client)).fix).toContain('add client_credentials');
    expect(claimsOf(await forUser(client))).toMatchObject({ sub: MEMBER.id, workload: { sub: client.client_id } });
    expect(await rulesAgainst(client)).not.toContain('no_user_grant');
  });

  test('that also lists client_credentials gets both', async () => {
    expect([claimsOf(await forItself(BOTH)).sub, claimsOf(await forUser(BOTH)).sub]).toEqual(['both', MEMBER.id]);
  });
});

test('a user who has signed in through the provider once is linked for its ID-JAGs', async () => {
  const provider = { ...sso.settings, id: 'corp', acceptIdJag: true, signUp: { enabled: true } };
  const own = await serve({
    clients: [...SETTINGS.clients, { ...AGENT, scope: 'invoices:read' }],
    providers: [provider],
  });
  const { issuer: iss } = provider;
  const key = { alg: 'RS256', privateKey: sso.key, jwk: {} };
  const assertion = await sign({ iss, sub: sso.claims.sub, aud: own.issuer }, { key });
  const trade = () => own.post('/oauth2/token', AGENT, { grant_type: JWT_BEARER, assertion });
  expect((await trade()).body.error_description).toContain('no user is linked');

  Object.assign(sso.claims, { email: 'new@corp.example', email_verified: true });
  const browser = travellerTo(iss);
  await browser.press(await browser.visit(own.url('/account')));
  const { id } = await own.perform('users show', { user: 'new@corp.example' });
  expect(claimsOf(await trade())).toMatchObject({ sub: id, scope: 'invoices:read' });
});

test.each([
  ...wrongAssertions(sign, server.issuer),
  ['the type of an ID token', () => sign({}, { typ: 'JWT' }), /its typ is "jwt", and must be oauth-id-jag/],
  ['no type', () => sign({}, { typ: undefined }), /its typ is missing/],
  ['a provider without acceptIdJag', signBy(plain), /no provider that may vouch/],
  ['a provider for other clients', signBy(strict), /no provider that may vouch/],
  ["a workload's issuer", signBy(ci), /no provider that may vouch/],
  ["the type and issuer of a workload's token", () => signBy(ci)({}, { typ: 'JWT' }), /no workload identity/],
  ["another client's id", () => sign({ client_id: 'staff' }), /its client_id is "staff"/],
  ['no client_id', () => sign({ client_id: undefined }), /its client_id is missing/],
  ['no jti', () => sign({ jti: undefined }), /its jti is missing/],
  ['no iat', () => sign({ iat: undefined }), /its iat is missing/],
  ['a scope that is a list', () => sign({ scope: ['invoices:read'] }), /its scope is not text/],
  ['an unknown resource', () => sign({ resource: [API, 'https://other.example'] }), /does not declare/],
  ['an empty list of resources', () => sign({ resource: [] }), /does not declare/],
  [
    'only the email of a user',
    () => sign({ sub: 'm-2', email: MEMBER.email, email_verified: true }),
    /no user is linked/,
  ],
  ['only the id of a user', () => sign({ sub: MEMBER.id, aud_sub: MEMBER.id }), /no user is linked/],
])("an ID-JAG with %s is refused, and the client's page says why", async (_, make, cause) => {
  expect(await send(make())).toMatchObject({ status: 400, body: { error: 'invalid_grant' } });
  expect((await lastFailure(server, AGENT)).cause).toMatch(cause);
});

test('the client must be confidential, authenticate, and list the grant type', async () => {
  expect(await errorOf(sign({ client_id: 'public' }), {}, PUBLIC)).toBe('unauthorized_client');
  expect(await errorOf(sign({ client_id: 'shop' }), {}, SHOP)).toBe('unauthorized_client');
  expect(await errorOf(sign(), {}, { client_id: 'agent' })).toBe('invalid_client');
  expect(await errorOf(sign(), {}, null)).toBe('invalid_client');
  expect(await errorOf(undefined)).toBe('invalid_request');
});

test('a provider that cannot be reached is 503', async () => {
  down.isDown = true;
  expect((await send(signBy(down)())).status).toBe(503);
});

test('scope and resource can only be narrowed', async () => {
  const { sub } = await employee(['editor']);
  const wide = await sign({
    sub,
    scope: 'invoices:read invoices:write reports:read unknown',
    resource: [API, REPORTS],
  });
  expect((await send(wide)).body.scope).toBe('invoices:read invoices:write');
  expect((await send(wide, { scope: 'invoices:read' })).body.scope).toBe('invoices:read');
  expect(claimsOf(await send(wide, { resource: REPORTS }))).toMatchObject({ aud: REPORTS, scope: 'reports:read' });
  const narrow = await sign({ sub });
  expect((await send(narrow, { scope: 'invoices:read invoices:write email' })).body.scope).toBe('invoices:read');
  expect(await errorOf(narrow, { scope: 'invoices:write' })).toBe('invalid_scope');
  expect(await errorOf(narrow, { resource: REPORTS })).toBe('invalid_target');
  expect(await errorOf(narrow, { audience: REPORTS })).toBe('invalid_target');
  expect(await errorOf(sign({ sub, scope: '' }))).toBe('invalid_scope');
  const open = sign({ sub, scope: undefined, resource: undefined });
  expect(claimsOf(await send(open, { scope: 'invoices:write' }))).toMatchObject({ aud: API, scope: 'invoices:write' });
});

test.each([
  ['the client may not have', {}, { scope: 'invoices:read profile' }, /may not have at the resource: profile$/],
  ['only the ID-JAG has', { scope: 'invoices:read  chat' }, {}, /may not have at the resource: chat$/],
  ['the ID-JAG lacks', {}, { scope: 'invoices:read email' }, /the ID-JAG does not have: email$/],
])("a scope that %s is noted on the client's page", async (_, claims, form, cause) => {
  expect((await send(sign(claims), form)).body.scope).toBe('invoices:read');
  const note = { error: 'scope_dropped', cause: expect.stringMatching(cause) };
  expect(await lastFailure(server, AGENT)).toMatchObject(note);
});

test('authorization_details is refused, in the assertion and in the request', async () => {
  const details = [{ type: 'payment' }];
  expect(await errorOf(sign({ authorization_details: details }))).toBe('invalid_authorization_details');
  expect(await errorOf(sign(), { authorization_details: JSON.stringify(details) })).toBe(
    'invalid_authorization_details',
  );
});

test('cnf needs a DPoP proof by that key', async () => {
  const [key, other] = await times(2, () => clientKey());
  const proofBy = (signer) => signer.dpop(server.url('/oauth2/token'));
  const bound = await sign({ cnf: { jkt: key.thumbprint } });
  expect(await errorOf(bound)).toBe('invalid_grant');
  expect(await errorOf(bound, {}, AGENT, await proofBy(other))).toBe('invalid_grant');
  expect(await errorOf(sign({ cnf: { 'x5t#S256': 'x' } }))).toBe('invalid_grant');
  expect(claimsOf(await send(bound, {}, AGENT, await proofBy(key))).cnf).toEqual({ jkt: key.thumbprint });
});

describe('its grant', () => {
  test('is one row and one audit entry however often it is sent, and is no consent', async () => {
    const { id, sub } = await employee(['editor']);
    const assertion = await sign({ sub, scope: 'invoices:read invoices:write' });
    const answers = await times(6, (index) => send(assertion, { scope: index % 2 ? 'invoices:read' : undefined }));
    expect(new Set(answers.map((answer) => claimsOf(answer).grant_id)).size).toBe(1);
    expect(await server.sql('select from grantry.grants where subject = $1', [id])).toHaveLength(1);
    const { items } = await server.perform('audit list', { user: id, client_id: 'agent' });
    expect(items).toMatchObject([{ action: 'grant.asserted', details: { issuer: corp.issuer, sub } }]);
    expect((await server.perform('consents list', { user: id })).items).toEqual([]);
  });

  test("is among the user's apps, and revoking it voids the assertion at every resource", async () => {
    const user = await employee();
    const assertion = await sign({ sub: user.sub, scope: 'invoices:read reports:read', resource: [API, REPORTS] });
    const { access_token } = (await send(assertion)).body;
    const account = await atAccount(server, user);
    expect((await account.open('/apps')).text).toContain('Ledger agent');
    await server.perform('consents revoke', { user: user.id, client_id: 'agent' });
    expect((await server.introspect(INTROSPECTOR, access_token)).active).toBe(false);
    expect(await errorOf(assertion)).toBe('invalid_grant');
    expect(await errorOf(assertion, { resource: REPORTS })).toBe('invalid_grant');
    expect((await send(sign({ sub: user.sub }))).status).toBe(200);
  });

  test('follows a demotion, which reaches guards', async () => {
    const { id, sub } = await employee(['editor', 'other']);
    const api = await guardedBy(bearer(apiOf(server)));
    const assertion = await sign({ sub, scope: 'invoices:read invoices:write' });
    for (const [roles, scope] of [
      [['editor'], 'invoices:read invoices:write'],
      [[], 'invoices:read'],
    ]) {
      const before = (await send(assertion)).body.access_token;
      expect(await api.outcome(before)).toBe('ok');
      await server.perform('users set-roles', { user: id, roles });
      await vi.waitFor(async () => expect((await api.call(before)).status).toBe(401), 10_000);
      const after = (await send(assertion)).body;
      expect({ scope: after.scope, outcome: await api.outcome(after.access_token) }).toEqual({ scope, outcome: 'ok' });
    }
    expect(await errorOf(assertion, { scope: 'invoices:write' })).toBe('invalid_grant');
  });
});

describe('the account rules apply', () => {
  test('to roles, disabled users and removed links', async () => {
    const { id, sub } = await employee(['staff']);
    expect(await errorOf(sign({ client_id: 'staff' }), {}, STAFF)).toBe('invalid_grant');
    const fresh = () => sign({ sub, client_id: 'staff' });
    expect((await send(fresh(), {}, STAFF)).status).toBe(200);
    await server.perform('users disable', { user: id });
    expect(await errorOf(fresh(), {}, STAFF)).toBe('invalid_grant');
    await server.perform('users enable', { user: id });
    expect((await send(fresh(), {}, STAFF)).status).toBe(200);
    const [link] = (await server.perform('users show', { user: id })).linkedAccounts;
    await server.perform('users unlink', { user: id, id: link.id });
    expect(await errorOf(fresh(), {}, STAFF)).toBe('invalid_grant');
  });

  test('to organizations, of which the assertion can name one', async () => {
    const { id: user, sub } = await employee(['editor']);
    await server.perform('members add', { organization: 'acme', user, roles: ['viewer'] });
    const assertion = (aud_tenant) => sign({ sub, aud_tenant, scope: 'invoices:read invoices:write' });
    expect(claimsOf(await send(assertion('acme')))).toMatchObject({ org_id: 'acme', scope: 'invoices:read' });
    expect(await errorOf(assertion('globex'))).toBe('invalid_grant');
    expect(await errorOf(assertion(), { organization: 'globex' })).toBe('invalid_grant');
    expect(await errorOf(assertion('acme'), { organization: 'globex' })).toBe('invalid_request');
    const unconfined = sign({ sub, aud_tenant: 'acme', resource: REPORTS, scope: 'reports:read' });
    expect(await errorOf(unconfined)).toBe('invalid_target');
  });

  test("to second factors, for which a provider's word counts only if it is trusted", async () => {
    expect(await errorOf(sign({ client_id: 'careful', amr: ['mfa'] }), {}, CAREFUL)).toBe('invalid_grant');
    expect((await lastFailure(server, CAREFUL)).fix).toContain('trustSecondFactor');
  });
});

test("a customer's provider is confined to its tenant and its organization", async () => {
  const { id: user, sub } = await employee([], 'strict');
  for (const organization of ['acme', 'globex']) await server.perform('members add', { organization, user });
  const ask = (claims, form) =>
    send(signBy(strict)({ sub, client_id: 'careful', tenant: 't-1', amr: ['mfa'], ...claims }), form, CAREFUL);
  expect(claimsOf(await ask())).toMatchObject({ org_id: 'acme', acr: 'mfa' });
  for (const claims of [{ tenant: 't-2' }, { tenant: undefined }, { aud_tenant: 'globex' }, { amr: ['pwd'] }])
    expect((await ask(claims)).body.error, JSON.stringify(claims)).toBe('invalid_grant');
  expect((await ask({}, { organization: 'globex' })).body.error).toBe('invalid_request');
  expect((await ask({ resource: REPORTS, scope: 'reports:read' })).body.error).toBe('invalid_target');
});

test('a provider that only issues ID-JAGs signs nobody in, and an identity is linked once', async () => {
  const { body } = await server.request('/oauth2/login');
  expect(body.match(/providers\/\w+\/start/g)).toEqual(['providers/plain/start']);
  const link = { user: (await newUser(server)).id, provider: 'corp', sub: 'm-1' };
  await expect(server.perform('users link', link)).rejects.toThrow('linked to a user already');
  await expect(server.perform('users link', { ...link, provider: 'other' })).rejects.toThrow('provider is not the id');
});
