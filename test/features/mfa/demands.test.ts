// Who demands a second factor, and that no way to a token gets round it.
import { decodeJwt } from 'jose';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { addTotp, afterPassword, enrolled, newUser, recoveryCodesOn, seedOn, totpCode } from '../../support/factors.js';
import { FIRST_PARTY, INTROSPECTOR, SHOP, SPA, TV } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const APP = { ...FIRST_PARTY, grant_types: ['authorization_code', 'refresh_token', 'password', EXCHANGE] };
const BANK = { ...APP, client_id: 'bank', requireSecondFactor: true };
const WIDGET = { ...SPA, client_id: 'widget', trusted: true, grant_types: ['implicit'] };
const GATEWAY = { ...INTROSPECTOR, grant_types: [EXCHANGE], scope: 'invoices:read', requireSecondFactor: true };
const clients = [APP, BANK, WIDGET, GATEWAY, SHOP, TV];
const server = await serve({ clients, secondFactor: { roles: ['treasurer'] } });
const strict = await serve({ clients, secondFactor: { required: true } });
const [CHALLENGE, SETUP] = ['/oauth2/second-factor', '/oauth2/second-factor/setup'];
const STRONG = { amr: ['pwd', 'otp', 'mfa'], acr: 'mfa' };

/** From the setup page, by way of the recovery codes, to wherever that leads. */
async function setUpApp({ agent, page }) {
  expect(page.url.pathname).toBe(SETUP);
  const form = await agent.visit(page.links.find((link) => link.includes('/setup/app')));
  const codes = await agent.submit(form, { code: totpCode(seedOn(form)) });
  expect(recoveryCodesOn(codes)).toHaveLength(10);
  return agent.visit(codes.links[0]);
}

const DEMANDS = [
  ['the settings', strict, {}, APP, {}],
  ['a role', server, { roles: ['clerk', 'treasurer'] }, APP, {}],
  ['the client', server, {}, BANK, {}],
  ['acr_values', server, {}, APP, { acr_values: 'urn:other mfa' }],
  ['acr_values without openid', server, {}, APP, { acr_values: 'mfa', scope: 'invoices:read' }],
  ['acr_values with prompt=login', server, {}, APP, { acr_values: 'mfa', prompt: 'login' }],
];

test.each(DEMANDS)(
  'demanded by %s, a factor is set up on the way to the client',
  async (_, on, more, client, params) => {
    const browser = await afterPassword(on, await newUser(on, more), on.authorizeUrl(client, params));
    expect((await browser.agent.send(on.authorizeUrl(client, { ...params, prompt: 'none' }))).answer.error).toBe(
      'login_required',
    );
    const { answer } = await setUpApp(browser);
    expect(answer.state).toBe('the-state');
    expect(decodeJwt((await on.redeem(client, answer.code)).body.access_token)).toMatchObject(STRONG);
  },
);

test.each([undefined, 'sfa', 'mfa sfa', 'urn:other'])(
  'acr_values=%s is content with a password',
  async (acr_values) => {
    const { id_token, access_token } = await server.tokens(APP, { acr_values }, { user: await newUser(server) });
    for (const token of [id_token, access_token]) expect(decodeJwt(token)).toMatchObject({ amr: ['pwd'], acr: 'sfa' });
  },
);

test('a pushed request demands it, whatever the browser adds to the URL', async () => {
  const { request_uri } = (await server.push(APP, { acr_values: 'mfa' })).body;
  const url = server.url('/oauth2/authorize', { client_id: APP.client_id, request_uri, acr_values: 'sfa' });
  const { answer } = await setUpApp(await afterPassword(server, await newUser(server), url));
  expect(decodeJwt((await server.redeem(APP, answer.code)).body.id_token)).toMatchObject(STRONG);
});

test.each([
  ['acr_values', {}, { acr_values: 'mfa', scope: 'openid invoices:read' }],
  ['acr_values without openid', {}, { acr_values: 'mfa', scope: 'invoices:read' }],
  ['a role', { roles: ['treasurer'] }, {}],
])('a device waits for the factor that %s demands', async (_, more, form) => {
  const [device, agent] = [await server.startDevice(TV, form), createAgent()];
  const login = await agent.submit(await agent.visit(device.verification_uri_complete), { decision: 'allow' });
  const consent = await setUpApp({ agent, page: await agent.signIn(login, await newUser(server, more)) });
  await agent.submit(consent, { decision: 'allow' });
  const { access_token, id_token = access_token } = (await server.poll(TV, device)).body;
  for (const token of [access_token, id_token]) expect(decodeJwt(token)).toMatchObject(STRONG);
});

test('tokens and introspection tell how and when the user signed in, also after a refresh', async () => {
  const { agent } = await enrolled(server);
  const first = await server.tokens(APP, {}, { agent });
  const { auth_time } = decodeJwt(first.id_token);
  expect(Math.abs(auth_time - Date.now() / 1000)).toBeLessThan(60);
  vi.setSystemTime(Date.now() + 120_000);
  onTestFinished(() => vi.useRealTimers());
  for (const { access_token, id_token } of [first, (await server.refresh(APP, first.refresh_token)).body]) {
    for (const claims of [
      decodeJwt(access_token),
      decodeJwt(id_token),
      await server.introspect(INTROSPECTOR, access_token),
    ])
      expect(claims).toMatchObject({ ...STRONG, auth_time });
  }
  expect((await server.request('/.well-known/openid-configuration')).body.acr_values_supported).toEqual(['sfa', 'mfa']);
});

test('prompt=login asks for both factors again', async () => {
  const { user, agent, seed } = await enrolled(server);
  vi.setSystemTime(Date.now() + 60_000);
  onTestFinished(() => vi.useRealTimers());
  const second = await agent.signIn(await agent.visit(server.authorizeUrl(APP, { prompt: 'login' })), user);
  expect(second.url.pathname).toBe(CHALLENGE);
  expect((await agent.submit(second, { code: totpCode(seed) })).answer).toHaveProperty('code');
});

test.each([{ prompt: 'login' }, { max_age: '30' }])(
  'with %o a second factor does not renew an earlier password',
  async (params) => {
    const { user, seed } = await enrolled(server);
    const [halfway, plain] = [await afterPassword(server, user), await afterPassword(server, await newUser(server))];
    vi.setSystemTime(Date.now() + 60_000);
    onTestFinished(() => vi.useRealTimers());
    for (const [{ agent }, giveFactor] of [
      [halfway, () => halfway.agent.submit(halfway.page, { code: totpCode(seed) })],
      [plain, async () => (await addTotp(server, plain.agent)).page],
    ]) {
      const login = await agent.visit(server.authorizeUrl(APP, params));
      expect((await giveFactor()).status).toBe(200);
      expect((await agent.visit(server.url(`/oauth2/authorize${login.url.search}`))).url.pathname).toBe(
        '/oauth2/login',
      );
    }
  },
);

test('an old sign-in gives the password again before it sets up a factor or gives one', async () => {
  const [plain, halfway] = [
    await afterPassword(server, await newUser(server)),
    await afterPassword(server, (await enrolled(server)).user),
  ];
  vi.setSystemTime(Date.now() + 16 * 60_000);
  onTestFinished(() => vi.useRealTimers());
  expect((await plain.agent.visit(server.authorizeUrl(BANK))).url.pathname).toBe('/oauth2/login');
  expect((await plain.agent.visit(server.url(SETUP))).url.pathname).toBe('/account');
  expect((await halfway.agent.visit(server.url(CHALLENGE))).url.pathname).toBe('/oauth2/login');
});

test('a browser that has given only the password opens no page and gets no token, and can leave', async () => {
  const { user } = await enrolled(server);
  const successes = [];
  server.events.on('signIn.succeeded', (event) => successes.push(event));
  const { agent, page } = await afterPassword(server, user, server.authorizeUrl(SHOP));
  const accountPages = server
    .listRoutes()
    .filter(({ path, methods }) => path.startsWith('/account') && methods.includes('GET'));
  expect(accountPages.length).toBeGreaterThan(5);
  const urls = [
    ...accountPages.map(({ path }) => server.url(path)),
    server.url(`/oauth2/consent${page.url.search}`),
    server.authorizeUrl(APP),
    server.authorizeUrl(WIDGET, { response_type: 'token', scope: 'invoices:read' }),
  ];
  for (const url of urls) expect([url, (await agent.visit(url)).url.pathname]).toEqual([url, CHALLENGE]);
  expect(successes).toEqual([]);

  expect(page.links).toContain('https://shop.example');
  const login = await agent.visit(page.links.find((link) => link.includes('/login')));
  expect((await agent.signIn(login, await newUser(server))).url.pathname).toBe('/oauth2/consent');
});

test.each([
  ['the settings', strict, APP, () => newUser(strict)],
  ['a role', server, APP, () => newUser(server, { roles: ['treasurer'] })],
  ['the client', server, BANK, () => newUser(server)],
  ["the user's own factor", server, APP, async () => (await enrolled(server)).user],
])('the password grant is refused because of %s', async (_, on, client, makeUser) => {
  const { email: username, password } = await makeUser();
  const { body } = await on.post('/oauth2/token', client, { grant_type: 'password', username, password });
  expect(body).toMatchObject({ error: 'invalid_grant', error_description: expect.stringContaining('second factor') });
});

const exchange = async (client, { access_token: subject_token }) =>
  (
    await server.post('/oauth2/token', client, {
      grant_type: EXCHANGE,
      subject_token,
      subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
    })
  ).body;

test("an exchange keeps the sign-in's strength, and gives a demanding client nothing for a weak one", async () => {
  const weak = await server.tokens(APP, {}, { user: await newUser(server) });
  expect(decodeJwt((await exchange(APP, weak)).access_token).acr).toBe('sfa');
  expect((await exchange(GATEWAY, weak)).error_description).toContain('second factor');
  const strong = await server.tokens(APP, {}, await enrolled(server));
  expect(decodeJwt((await exchange(GATEWAY, strong)).access_token)).toMatchObject(STRONG);
});

test('after a promotion, what a password alone had obtained gives nothing more', async () => {
  const [user, agent] = [await newUser(server), createAgent()];
  const [tokens, code] = [await server.tokens(APP, {}, { user, agent }), await server.code(APP, {}, { agent })];
  await server.perform('users set-roles', { user: user.id, roles: ['treasurer'] });
  const answers = [
    (await server.refresh(APP, tokens.refresh_token)).body,
    (await server.redeem(APP, code)).body,
    await exchange(APP, tokens),
  ];
  for (const answer of answers)
    expect(answer).toMatchObject({
      error: 'invalid_grant',
      error_description: expect.stringContaining('second factor'),
    });
  expect((await agent.visit(server.url('/account'))).url.pathname).toBe(SETUP);
});
