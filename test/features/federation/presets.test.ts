import { randomInt, randomUUID } from 'node:crypto';
import { decodeJwt } from 'jose';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { parseSettings } from '../../../src/server/settings.js';
import { createAgent } from '../../support/agent.js';
import { enrolled } from '../../support/factors.js';
import { FIRST_PARTY, MEMBER, OWNER } from '../../support/fixtures.js';
import { serveWithMail } from '../../support/mail.js';
import { serve } from '../../support/server.js';
import { now } from '../../support/upstream.js';
import { leaveFor, plainOAuth, postFromApple, presetStandIns, signInThrough, TENANTS } from '../../support/vendors.js';

const vendors = { ...(await presetStandIns()), chat: await plainOAuth() };
const { github, google, microsoft, apple, gitlab, chat } = vendors;
const withSignUp = ({ settings }, more, signUp) => ({ ...settings, signUp: { enabled: true, ...signUp }, ...more });
const server = await serve({ providers: Object.values(vendors).map((vendor) => withSignUp(vendor)) });
const calledAtStart = Object.values(vendors).flatMap(({ paths }) => paths);

const atTenant = (tenant) => `${microsoft.origin}/${tenant}/v2.0`;
const onlyCorp = { emailDomains: ['corp.example'] };
const narrow = await serve({
  providers: [
    withSignUp(github, {}, onlyCorp),
    withSignUp(google, {}, onlyCorp),
    withSignUp(microsoft, { tenants: [TENANTS.corp] }),
    withSignUp(microsoft, { id: 'work', issuer: atTenant('organizations') }),
    withSignUp(microsoft, { id: 'home', issuer: atTenant('consumers') }),
    withSignUp(microsoft, { id: 'corp', issuer: atTenant(TENANTS.corp), acceptIdJag: true }),
    withSignUp(apple, { key_id: 'REVOKED123' }),
    withSignUp(chat, { claims: { sub: 'data.0.uid', email: 'data.0.mail', name: 'data.0.nick' } }),
  ],
});
const { server: mailing, smtp } = await serveWithMail({
  providers: [github, google, apple].map((vendor) => withSignUp(vendor)),
});
const microsoftAs = (id) => ({ ...microsoft, settings: { id } });

let agent;
let email;
beforeEach(() => {
  agent = createAgent();
  const [sub, id, name] = [randomUUID(), randomInt(2 ** 40), 'Ada Example'];
  email = `${sub}@corp.example`;
  github.reset({ id, login: 'ada', name, emails: [{ email, primary: true, verified: true }] });
  google.reset({ sub, name, email, email_verified: true });
  microsoft.reset({ sub, name, email, xms_edov: true, tid: TENANTS.corp });
  apple.reset({ sub, email, name: { firstName: 'Ada', lastName: 'Example' } });
  gitlab.reset({ sub, name, email, email_verified: true });
  chat.reset({ id, name, email, email_verified: true });
});

const login = (at = server, params = {}) => agent.visit(at.authorizeUrl(FIRST_PARTY, params));
function arrive(vendor, at, params) {
  agent.cookies.clear();
  return signInThrough(agent, vendor, login(at, params));
}
const tokensAt = async (page, at = server) => (await at.redeem(FIRST_PARTY, page.answer.code)).body;
const claimsAt = async (page, at) => decodeJwt((await tokensAt(page, at)).id_token);
const userAt = async (page, at = server) => at.perform('users show', { user: (await claimsAt(page, at)).sub });
const dataPage = () => agent.visit(server.url('/account/data'));
const link = (user, provider, sub) => server.perform('users link', { user, provider, sub: String(sub) });

async function expectRefusal(vendor, status, cause, at = server) {
  const refusals = [];
  const stop = at.events.on('request.refused', (event) => refusals.push(event));
  const page = await arrive(vendor, at);
  stop();
  expect(page.status).toBe(status);
  expect(refusals).toMatchObject([{ cause: expect.stringContaining(cause) }]);
}

function pass(minutes) {
  onTestFinished(() => vi.useRealTimers());
  vi.setSystemTime(Date.now() + minutes * 60_000);
}

test('the server starts without calling a provider', () => expect(calledAtStart).toEqual([]));

describe.each(Object.entries(vendors))('%s', (name, vendor) => {
  test('signs a person up with their name and verified address, and knows them again', async () => {
    const user = await userAt(await arrive(vendor));
    expect(user).toMatchObject({ name: 'Ada Example', email, emailVerified: true });
    expect((await claimsAt(await arrive(vendor))).sub).toBe(user.id);
  });

  test("does not sign in to the account that has the person's address", async () => {
    Object.assign(vendor.person, { email: OWNER.email, emails: [{ ...github.person.emails[0], email: OWNER.email }] });
    expect((await arrive(vendor)).text).toContain('An account here has this email address');
  });

  test('lets a user who has no other way in reach their data, for 15 minutes each time', async () => {
    await arrive(vendor);
    pass(16);
    const again = await dataPage();
    expect(again.text).toContain('Sign in again');
    const page = await signInThrough(agent, vendor, again);
    expect((await agent.submit(page, {}, { holding: 'Download' })).html).toContain(email);
    pass(16);
    expect((await dataPage()).text).toContain('Sign in again');
  });

  test('lets such a user delete their account, which frees the identity', async () => {
    const { id } = await userAt(await arrive(vendor));
    pass(16);
    const page = await signInThrough(agent, vendor, dataPage());
    await agent.submit(page, { confirmation: email }, { holding: 'confirmation' });
    await expect(server.perform('users show', { user: id })).rejects.toMatchObject({ code: 'not_found' });
    expect((await userAt(await arrive(vendor))).id).not.toBe(id);
  });

  test('says so when the person cancels', async () => {
    vendor.answer = { error: name === 'apple' ? 'user_cancelled_authorize' : 'access_denied' };
    expect((await arrive(vendor)).text).toContain('cancelled or not allowed');
  });

  test("does not redeem a code that comes with another issuer's name", async () => {
    vendor.answer = { iss: 'https://rival.example' };
    await expectRefusal(vendor, 503, 'iss');
    expect(vendor.paths.filter((path) => path.endsWith('token'))).toEqual([]);
  });
});

describe('a provider that cannot prove a new sign-in', () => {
  test.each(['github', 'google', 'apple', 'chat'])('%s gives clients no auth_time', async (name) => {
    await arrive(vendors[name]);
    expect((await dataPage()).url.pathname).toBe('/account/data');
    const { id_token, access_token } = await tokensAt(await login());
    for (const token of [id_token, access_token]) expect(decodeJwt(token)).not.toHaveProperty('auth_time');
    for (const params of [{ prompt: 'login' }, { max_age: '600' }])
      expect((await signInThrough(agent, vendors[name], login(server, params))).text).toContain('cannot confirm');
  });

  test("passes Google's auth_time on if there is one, however old", async () => {
    google.person.auth_time = now() - 7200;
    expect((await claimsAt(await arrive(google))).auth_time).toBe(google.person.auth_time);
    expect((await dataPage()).url.pathname).toBe('/account/data');
  });

  test('does not stand in for a password', async () => {
    await link(MEMBER.id, 'github', github.person.id);
    await arrive(github);
    const refused = await signInThrough(agent, github, dataPage());
    expect(refused.text).toContain('which GitHub cannot confirm');
    expect((await dataPage()).text).toContain('Sign in again');
    expect((await agent.signIn(refused, MEMBER)).url.pathname).toBe('/account/data');
  });

  test.each([
    ['gitlab', 'a-subject'],
    ['microsoft', `${TENANTS.corp}:a-subject`],
  ])('does not stand in for a link to %s, which can', async (provider, sub) => {
    await link((await userAt(await arrive(github))).id, provider, sub);
    await arrive(github);
    expect((await signInThrough(agent, github, dataPage())).text).toContain('which GitHub cannot confirm');
  });

  test('is still followed by the second factor', async () => {
    const { user, codes } = await enrolled(server);
    await server.sql('update grantry.users set password_hash = null where id = $1', [user.id]);
    await link(user.id, 'google', google.person.sub);
    const challenge = await signInThrough(agent, google, dataPage());
    expect((await dataPage()).url.pathname).toBe('/oauth2/second-factor');
    const recover = await agent.visit(challenge.links.find((href) => href.includes('/recovery')));
    expect((await agent.submit(recover, { recovery_code: codes[0] })).url.pathname).toBe('/account/data');
  });

  test('lets its user set up a second factor that a client asks for', async () => {
    expect((await arrive(github, server, { acr_values: 'mfa' })).url.pathname).toMatch(/^\/oauth2\/second-factor\/./);
  });

  test('lets its user set a password, and then no longer stands in for it', async () => {
    const password = 'a password for one test';
    await arrive(google);
    await agent.submit(
      await agent.visit(server.url('/account/password')),
      { password },
      { holding: 'name="password"' },
    );
    const refused = await signInThrough(agent, google, dataPage());
    expect(refused.text).toContain('which Google cannot confirm');
    expect((await agent.signIn(refused, { email, password })).url.pathname).toBe('/account/data');
  });

  test('counts from its answer, and not from a sign-up page that was left open', async () => {
    github.person.emails = [];
    const offer = await arrive(github);
    pass(16);
    expect((await agent.submit(offer)).answer.code).toBeDefined();
    expect((await dataPage()).text).toContain('Sign in again');
  });
});

describe('on a server with mail, such a provider', () => {
  const sensitivePage = (by = agent) => by.visit(mailing.url('/account/data'));
  const confirm = async (link) => agent.submit(await agent.visit(link));

  /** Signs up, signs in anew, and is sent through the provider by a sensitive page. */
  async function askForLink(vendor = github) {
    const user = await userAt(await arrive(vendor, mailing), mailing);
    await arrive(vendor, mailing);
    const sent = await signInThrough(agent, vendor, sensitivePage());
    expect(sent.text).toContain('Check your mail');
    return { user, sent, link: (await smtp.next(email)).link };
  }

  test.each(['github', 'google', 'apple'])('%s needs a link as well, which gives no auth_time', async (name) => {
    const { link } = await askForLink(vendors[name]);
    const form = await agent.visit(link);
    expect((await sensitivePage()).text).toContain('Sign in again');
    expect((await agent.submit(form)).url.pathname).toBe('/account/data');
    expect(await claimsAt(await login(mailing), mailing)).not.toHaveProperty('auth_time');
    expect((await agent.visit(link)).status).toBe(410);
    pass(16);
    expect((await sensitivePage()).text).toContain('Sign in again');
  });

  test('has a page that can be reloaded, and that leads on once the link is used', async () => {
    const { sent, link } = await askForLink();
    expect((await agent.visit(sent.url)).text).toContain('Check your mail');
    expect((await createAgent().visit(sent.url)).url.pathname).toBe('/oauth2/login');
    await confirm(link);
    expect((await agent.visit(sent.url)).url.pathname).toBe('/account/data');
    pass(16);
    expect((await agent.visit(sent.url)).text).not.toContain('Check your mail');
  });

  test('has a link that signs nobody in, and confirms only the browser that opens it', async () => {
    const { link } = await askForLink();
    const asker = agent;
    agent = createAgent();
    expect((await agent.visit(link)).status).toBe(403);
    await agent.complete(mailing.url('/account'), MEMBER);
    expect((await agent.visit(link)).status).toBe(403);
    await arrive(github, mailing);
    expect((await confirm(link)).url.pathname).toBe('/account/data');
    expect((await sensitivePage(asker)).text).toContain('Sign in again');
  });

  test('needs the link before a second factor is set up', async () => {
    await arrive(github, mailing);
    expect((await arrive(github, mailing, { acr_values: 'mfa' })).text).toContain('Check your mail');
    expect((await confirm((await smtp.next(email)).link)).url.pathname).toBe('/oauth2/second-factor/setup');
  });

  test('asks for a second factor in place of the link', async () => {
    const { user, link } = await askForLink();
    await mailing.sql("insert into grantry.factors (id, subject, kind) values ($1, $1, 'totp')", [user.id]);
    expect((await agent.visit(link)).status).toBe(410);
    expect((await signInThrough(agent, github, sensitivePage())).url.pathname).toBe('/oauth2/second-factor');
  });

  test('is enough for a new account, and for one without a verified address', async () => {
    const { id: user } = await userAt(await arrive(github, mailing), mailing);
    expect((await sensitivePage()).url.pathname).toBe('/account/data');
    await mailing.perform('users update', { user, emailVerified: false });
    pass(16);
    expect((await signInThrough(agent, github, sensitivePage())).url.pathname).toBe('/account/data');
  });
});

describe('GitHub', () => {
  const address = (email, more) => ({ email, primary: false, verified: true, ...more });

  test('knows a person by their number, whoever has their login later', async () => {
    const first = await userAt(await arrive(github));
    expect(first.linkedAccounts).toMatchObject([{ sub: String(github.person.id) }]);
    github.reset({ id: 7, login: 'ada', emails: [address(`next-${email}`)] });
    const second = await userAt(await arrive(github));
    expect(second.id).not.toBe(first.id);
    expect(second.name).toBe('ada');
  });

  test('takes neither the public address, nor an unverified one, nor one that gets no mail', async () => {
    const emails = [address(email, { primary: true, verified: false }), address('1+ada@users.noreply.github.com')];
    Object.assign(github.person, { email, email_verified: true, emails });
    expect((await userAt(await agent.submit(await arrive(github)))).email).toBeUndefined();
  });

  test('takes the primary address, or the one whose domain may sign up', async () => {
    github.person.emails = [address(email), address('ada@home.example', { primary: true })];
    expect((await userAt(await arrive(github))).email).toBe('ada@home.example');
    expect((await userAt(await arrive(github, narrow), narrow)).email).toBe(email);
  });

  test('goes on without an address that it may not read, but not during an outage', async () => {
    for (const answer of [{ status: 502 }, { status: 403, headers: { 'x-ratelimit-remaining': '0' } }]) {
      github.broken['/api/v3/user/emails'] = answer;
      await expectRefusal(github, 503, `/user/emails answered ${answer.status}`);
    }
    github.broken['/api/v3/user/emails'] = { status: 403 };
    expect((await arrive(github)).text).toContain('Create an account');
  });

  test('has its errors with status 200 named in the log', async () => {
    github.answer = { code: 'a-wrong-one' };
    await expectRefusal(github, 503, 'it answered bad_verification_code');
  });
});

describe('Google', () => {
  test('needs hd for a sign-up that is limited to a domain', async () => {
    expect((await arrive(google, narrow)).text).toContain('at an allowed domain');
    google.person.hd = 'corp.example';
    expect((await arrive(google, narrow)).answer.code).toBeDefined();
  });

  test('may name itself without the scheme', async () => {
    const { sub } = await claimsAt(await arrive(google));
    google.person.iss = new URL(google.origin).host;
    expect((await claimsAt(await arrive(google))).sub).toBe(sub);
  });
});

describe('Microsoft', () => {
  test.each([undefined, false, '0'])(
    "nOAuth: a tenant's claim to an address is dropped with xms_edov %s",
    async (xms_edov) => {
      Object.assign(microsoft.person, { tid: TENANTS.other, email: OWNER.email, email_verified: true, xms_edov });
      const page = await arrive(microsoft);
      expect(page.text).not.toContain(OWNER.email);
      const user = await userAt(await agent.submit(page));
      expect(user.id).not.toBe(OWNER.id);
      expect(user.email).toBeUndefined();
    },
  );

  test('may send xms_edov as "1"', async () => {
    microsoft.person.xms_edov = '1';
    expect((await userAt(await arrive(microsoft))).email).toBe(email);
  });

  test('has the same sub in two tenants stand for two people', async () => {
    const first = await userAt(await arrive(microsoft));
    expect(first.linkedAccounts).toMatchObject([{ sub: `${TENANTS.corp}:${microsoft.person.sub}` }]);
    Object.assign(microsoft.person, { tid: TENANTS.other, email: undefined });
    expect((await userAt(await agent.submit(await arrive(microsoft)))).id).not.toBe(first.id);
  });

  test.each([
    ["another tenant's issuer", { iss: atTenant(TENANTS.other) }],
    ['the shared issuer', { iss: atTenant('common') }],
    ['the template', { iss: atTenant('{tenantid}'), tid: '{tenantid}' }],
    ['another host', { iss: `https://rival.example/${TENANTS.corp}/v2.0` }],
    ['no tid', { iss: atTenant(TENANTS.corp), tid: undefined }],
  ])('is refused a token with %s', async (_, claims) => {
    Object.assign(microsoft.person, claims);
    await expectRefusal(microsoft, 503, 'iss');
  });

  test.each([
    ['personal', 'personal'],
    ['unmarked', 'corp'],
  ])('may use the key %s for the tenant %s', async (kid, tenant) => {
    microsoft.header.kid = kid;
    microsoft.person.tid = TENANTS[tenant];
    expect((await arrive(microsoft)).answer.code).toBeDefined();
  });

  test.each(['personal', 'other-cloud'])("may not use the key %s for a company's tenant", async (kid) => {
    microsoft.header.kid = kid;
    await expectRefusal(microsoft, 503, 'signing key is for another issuer');
    await expectRefusal(microsoftAs('corp'), 503, 'signing key is for another issuer', narrow);
  });

  test.each([
    ['microsoft', 'corp', 'other', 403],
    ['work', 'other', 'personal', 403],
    ['home', 'personal', 'corp', 403],
    ['corp', 'corp', 'other', 503],
  ])('as the provider %s lets in the tenant %s and not %s', async (id, allowed, refused, status) => {
    microsoft.person.tid = TENANTS[allowed];
    expect((await arrive(microsoftAs(id), narrow)).answer.code).toBeDefined();
    microsoft.person.tid = TENANTS[refused];
    await expectRefusal(microsoftAs(id), status, status === 403 ? TENANTS[refused] : 'iss', narrow);
  });

  test('must prove a new sign-in of a work account, and need not of a personal one', async () => {
    microsoft.person.auth_time = undefined;
    await arrive(microsoft);
    expect((await signInThrough(agent, microsoft, dataPage())).text).toContain('Microsoft did not confirm one');
    Object.assign(microsoft.person, { tid: TENANTS.personal, email: `home-${email}` });
    await arrive(microsoft);
    expect((await signInThrough(agent, microsoft, dataPage())).url.pathname).toBe('/account/data');
  });
});

test.each([{ prompt: 'login' }, { max_age: '0' }])(
  'GitLab proves a new sign-in for %o without max_age',
  async (params) => {
    const started = now();
    expect((await claimsAt(await arrive(gitlab, server, params))).auth_time).toBeGreaterThanOrEqual(started);
    expect(gitlab.asked.map(({ prompt, max_age }) => [prompt, max_age])).toEqual([['login', undefined]]);
  },
);

describe('Apple', () => {
  const post = async (changes) => postFromApple(agent, await leaveFor(agent, apple, await login()), changes);

  test('has an answer that is worth nothing in another browser, and sets no cookie', async () => {
    const posted = await post();
    expect(posted.headers.getSetCookie()).toEqual([]);
    const [callback, victim] = [posted.headers.get('location'), createAgent()];
    expect(callback).not.toMatch(/Example|corp\.example/);
    await victim.visit(server.url('/oauth2/login'));
    expect((await victim.visit(callback)).status).toBe(400);
    expect((await agent.visit(callback)).answer.code).toBeDefined();
  });

  test.each([
    [JSON.stringify({ name: { firstName: 'A\u202e\n', lastName: 'B' }, email: OWNER.email }), 'A   B'],
    ['{"name":{"firstName":["A"]}}', undefined],
    ['not JSON', undefined],
  ])('takes at most a name from the unsigned field user: %s', async (user, name) => {
    const made = await userAt(await agent.visit((await post({ user })).headers.get('location')));
    expect(made.name).toBe(name);
    expect(made.email).toBe(email);
  });

  test.each(['Mallory', '\0', 'a.b.c.d.e'])(
    'takes no name from a callback whose user was changed to %o',
    async (user) => {
      const callback = new URL((await post()).headers.get('location'));
      callback.searchParams.set('user', user);
      expect((await userAt(await agent.visit(callback))).name).toBeUndefined();
    },
  );

  test('keeps the name while a person whose address is not verified decides', async () => {
    apple.person.email_verified = 'false';
    const user = await userAt(await agent.submit(await arrive(apple)));
    expect(user.name).toBe('Ada Example');
    expect(user.email).toBeUndefined();
  });

  test('refuses a secret from another key, and the log says so', () =>
    expectRefusal(apple, 503, 'invalid_client', narrow));

  test('is the only provider that may post, and only so much', async () => {
    expect((await post({ code: 'x'.repeat(5000) })).status).toBe(400);
    const form = { code: 'a', state: 'b' };
    expect((await agent.send(server.url('/oauth2/providers/google/callback'), { form })).status).toBe(400);
  });
});

describe('plain OAuth 2', () => {
  test('is sent PKCE and state, and nothing of OpenID Connect', async () => {
    await arrive(chat, server, { prompt: 'login' });
    const expected = ['client_id', 'code_challenge', 'code_challenge_method', 'redirect_uri', 'response_type', 'state'];
    expect(Object.keys(chat.asked[0]).sort()).toEqual(expected);
  });

  test('reads the fields that claims names, and takes no flag that is about another address', async () => {
    chat.person.data = [{ uid: 'u-1', mail: email, nick: 'Nick' }];
    const user = await userAt(await agent.submit(await arrive(chat, narrow)), narrow);
    expect(user).toMatchObject({ name: 'Nick', linkedAccounts: [{ sub: 'u-1' }] });
    expect(user.email).toBeUndefined();
  });

  test.each([undefined, null, '', true, { a: 1 }, 1.5, 2 ** 53])('signs nobody in with the id %o', async (id) => {
    chat.person.id = id;
    await expectRefusal(chat, 503, 'sub');
  });
});

describe('the settings', () => {
  const credentials = { client_id: 'a', client_secret: 'b' };
  const parsed = (provider) => parseSettings({ providers: [provider] }).providers[0];
  const appleKeys = { ...apple.settings, issuer: undefined };

  test.each([
    ['github', 'GitHub', 'https://github.com/login/oauth'],
    ['google', 'Google', 'https://accounts.google.com'],
    ['microsoft', 'Microsoft', 'https://login.microsoftonline.com/common/v2.0'],
    ['apple', 'Apple', 'https://appleid.apple.com'],
    ['gitlab', 'GitLab', 'https://gitlab.com'],
  ])('of %s need only credentials, and can be read a second time', (preset, name, issuer) => {
    const provider = parsed(preset === 'apple' ? appleKeys : { preset, ...credentials });
    expect(provider).toMatchObject({ id: preset, name, issuer });
    expect(parsed(provider)).toEqual(provider);
  });

  test.each([
    [{}, 'https://github.com', 'https://api.github.com/user'],
    [{ issuer: 'https://acme.ghe.com' }, 'https://acme.ghe.com', 'https://api.acme.ghe.com/user'],
    [{ authorization_endpoint: 'https://git.example/a' }, 'https://git.example', 'https://git.example/api/v3/user'],
    [{ userinfo_endpoint: 'https://proxy.example/user' }, 'https://github.com', 'https://proxy.example/user'],
  ])("with %o find GitHub's other addresses", (given, site, userinfo_endpoint) => {
    const token_endpoint = `${site}/login/oauth/access_token`;
    expect(parsed({ preset: 'github', ...credentials, ...given })).toMatchObject({ token_endpoint, userinfo_endpoint });
  });

  test("take Apple's key on one line", () => {
    const { private_key } = appleKeys;
    expect(parsed({ ...appleKeys, private_key: private_key.replaceAll('\n', '\\n') }).private_key).toBe(private_key);
  });

  test.each([
    [{ preset: 'github', client_id: 'a' }, 'client_secret is missing'],
    [{ preset: 'gitbub', ...credentials }, 'must be one of: github'],
    [{ preset: 'github', ...credentials, acceptIdJag: true }, 'acceptIdJag needs an OpenID provider'],
    [{ preset: 'github', ...credentials, canReauthenticate: true }, 'canReauthenticate needs an OpenID provider'],
    [{ preset: 'microsoft', ...credentials, acceptIdJag: true }, 'would let every tenant vouch'],
    [{ preset: 'microsoft', ...credentials, tenants: ['corp.example'] }, 'is a GUID'],
    [{ preset: 'microsoft', ...credentials, tenants: [] }, 'must not be empty'],
    [{ preset: 'microsoft', ...credentials, issuer: 'https://login.example/common' }, 'must end in /v2.0'],
    [{ preset: 'microsoft', ...credentials, claims: { email: 'upn' } }, 'only for plain OAuth 2'],
    [{ preset: 'google', ...credentials, tenants: [TENANTS.corp] }, 'only for the preset microsoft'],
    [{ preset: 'apple', client_id: 'a', team_id: 'b', key_id: 'c' }, 'private_key is missing'],
    [{ preset: 'apple', client_id: 'a', private_key: 'AuthKey.p8' }, "the content of Apple's .p8 file"],
    [{ preset: 'apple', ...credentials, team_id: 'b' }, 'cannot be given beside client_secret'],
    [{ ...chat.settings, userinfo_endpoint: undefined }, 'userinfo_endpoint is missing'],
    [{ ...chat.settings, token_endpoint: 'http://chat.example/token' }, 'must be https'],
  ])('%o stop the start', (provider, message) => expect(() => parsed(provider)).toThrow(message));
});
