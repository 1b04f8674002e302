import { expect, onTestFinished, test, vi } from 'vitest';
import { atAccount, newUser, secretOn } from '../../support/account.js';
import { API, MEMBER, OWNER, SHOP } from '../../support/fixtures.js';
import { embed, serve } from '../../support/server.js';

const account = { apiKeys: { scopes: 'invoices:read' } };
const server = await serve({ account, throttle: { perAccountAndAddress: 3, accountChanges: 8 } });
const someone = async (more) => atAccount(server, await newUser(server, more));
const stored = ({ user }) => server.perform('users show', { user: user.id });
const NEW_PASSWORD = 'a kite above the estuary';

test('a name is saved as text, can be cleared, and is all that the form changes', async () => {
  const [me, other] = [await someone(), await someone({ name: 'Other' })];
  const page = await me.post('/profile', {
    name: ' <b>"Zoë" ',
    roles: 'admin',
    id: other.user.id,
    user: other.user.id,
  });
  expect(page.html).not.toContain('<b>');
  expect([await stored(me), await stored(other)]).toMatchObject([{ name: '<b>"Zoë"', roles: [] }, { name: 'Other' }]);
  const refused = await me.post('/profile', { name: 'x'.repeat(256) });
  expect([refused.status, refused.html]).toEqual([400, expect.stringContaining('x'.repeat(256))]);
  await me.post('/profile', { name: '' });
  expect((await stored(me)).name).toBeUndefined();
});

test('a new password must be fit, and guesses at the current one are throttled', async () => {
  const me = await someone();
  const change = (current, password = NEW_PASSWORD) => me.post('/password', { current, password });
  expect((await change(me.user.password, 'password1')).text).toContain('most common');
  expect((await change(me.user.password, me.user.password)).text).toContain('differs from');
  expect((await change('')).text).toContain('Enter your current password');
  for (let tries = 0; tries < 3; tries++) expect((await change('a guess')).text).toContain('not your current password');
  expect((await change(me.user.password)).status).toBe(429);
  expect((await stored(me)).locked).toBe(true);
  expect((await me.open('/activity')).text.match(/You signed in/g)).toHaveLength(1);
});

test('a user without a password sets a first one', async () => {
  const me = await someone();
  await server.sql('update grantry.users set password_hash = null where id = $1', [me.user.id]);
  expect((await me.open('/password')).html).not.toContain('name="current"');
  await me.post('/password', { password: NEW_PASSWORD });
  expect(await (await atAccount(server, { ...me.user, password: NEW_PASSWORD })).isSignedIn()).toBe(true);
});

test.each(['/password', '/api-keys', '/data'])('%s asks for a fresh sign-in, and then comes back', async (path) => {
  const me = await someone();
  vi.setSystemTime(Date.now() + 16 * 60_000);
  onTestFinished(() => vi.useRealTimers());
  expect((await me.post(path, {})).url.pathname).toBe('/oauth2/login');
  const login = await me.open(path);
  expect([login.url.pathname, await me.isSignedIn()]).toEqual(['/oauth2/login', true]);
  expect((await me.agent.signIn(login, me.user)).url.pathname).toBe(`/account${path}`);
});

test('no form works without its token, and a user can send only so many', async () => {
  const me = await someone();
  for (const path of ['/profile', '/password', '/sessions', '/apps', '/api-keys', '/data']) {
    const page = await me.post(path, { csrf: 'forged', name: 'planted', confirmation: me.user.email });
    expect([page.status, page.html.includes('planted')]).toEqual([403, false]);
  }
  const statuses = [];
  for (let count = 0; count < 9; count++) statuses.push((await me.post('/profile', { name: `N${count}` })).status);
  expect([statuses.slice(7), (await stored(me)).name]).toEqual([[200, 429], 'N7']);
});

test("activity is in plain words, is the user's alone, and names no operator", async () => {
  const me = await someone();
  await me.tokens(SHOP);
  await server.perform('users set-roles', { user: me.user.id, roles: ['staff'] });
  await server.sql(
    "update grantry.audit_log set via = 'console', actor = 'boss', address = '192.0.2.9' where via = 'app'",
  );
  await (await someone()).post('/profile', { name: 'Other' });
  const [{ text }, download] = [await me.open('/activity'), await me.post('/data', {})];
  expect(text).toMatch(/roles were changed.*By an administrator.*You allowed Shop.*You signed in.*From 127\.0\.0\.1/);
  expect(text + download.html).not.toMatch(/boss|192\.0\.2\.9|profile was changed/);
});

test('older activity is a link away, and a broken link is no server error', async () => {
  const me = await someone();
  for (let count = 0; count < 30; count++) await server.perform('users update', { user: me.user.id, name: `${count}` });
  const first = await me.open('/activity');
  const second = await me.agent.visit(first.links.find((link) => link.includes('after=')));
  expect([first, second].map(({ text }) => text.includes('account was created'))).toEqual([false, true]);
  expect((await me.open('/activity?after=nonsense')).status).toBe(404);
});

test("the download has the user's data, and no secret, hash or private detail", async () => {
  const me = await someone({ details: { given_name: 'Zoë', internalToken: 'kept by the operator' } });
  const tokens = await me.tokens(SHOP);
  const key = secretOn(await me.post('/api-keys', { name: 'CI', scope: `invoices:read ${API}`, expiresIn: '604800' }));
  const { headers, html } = await me.post('/data', {});
  expect(Object.fromEntries(headers)).toMatchObject({
    'content-type': expect.stringContaining('application/json'),
    'content-disposition': 'attachment; filename="account.json"',
    'cache-control': 'no-store',
  });
  expect(JSON.parse(html)).toMatchObject({
    profile: { id: me.user.id, email: me.user.email, details: { given_name: 'Zoë' } },
    sessions: [{ address: '127.0.0.1' }],
    connectedApps: [{ id: 'shop', scopes: ['openid', 'email', 'invoices:read'] }],
    apiKeys: [{ name: 'CI' }],
    activity: expect.arrayContaining([expect.objectContaining({ text: 'The API key CI was created' })]),
  });
  const hashes = await server.sql(
    'select password_hash as hash from grantry.users union select digest from grantry.api_keys',
  );
  for (const secret of [key, tokens.refresh_token, 'kept by the operator', ...hashes.map(({ hash }) => hash)])
    expect(html).not.toContain(secret);
});

test("an account is deleted once its own identity is typed, with its tokens, and nobody else's is", async () => {
  const [me, other] = [await someone(), await someone()];
  const tokens = await me.tokens(SHOP);
  for (const confirmation of ['', other.user.email])
    expect((await me.post('/data', { confirmation })).status).toBe(400);
  const page = await me.post('/data', { confirmation: me.user.email.toUpperCase(), user: other.user.id });
  expect(page.text).toContain('Your account is deleted');
  await expect(stored(me)).rejects.toMatchObject({ status: 404 });
  expect([(await server.userinfo(tokens.access_token)).status, await other.isSignedIn()]).toEqual([401, true]);
});

test('neither a declared user nor the last admin can delete their account', async () => {
  const admin = await someone({ roles: ['admin'] });
  await server.perform('users set-roles', { user: OWNER.id, roles: [] });
  for (const [me, reason] of [
    [admin, 'last administrator'],
    [await atAccount(server, MEMBER), "the server's settings"],
  ]) {
    expect((await me.post('/data', { confirmation: me.user.email })).text).toContain(reason);
    expect(await me.isSignedIn()).toBe(true);
  }
});

test('deletion can be switched off, and API keys are off until scopes are listed', async () => {
  const strict = await serve({ account: { allowDeletion: false } });
  const me = await atAccount(strict, await newUser(strict));
  expect((await me.open('/data')).text).not.toMatch(/Delete|API keys/);
  expect((await me.post('/data', { confirmation: me.user.email })).status).toBe(404);
  expect([(await me.open('/api-keys')).status, await me.isSignedIn()]).toEqual([404, true]);
});

test('with another user source, nothing is offered that would write a user', async () => {
  const userSource = { find: async () => MEMBER, checkPassword: async () => MEMBER };
  const foreign = await embed((app, oauth) => app.use(oauth.routes()), { users: [], userSource });
  const me = await atAccount(foreign, MEMBER);
  expect((await me.open('/profile')).text).toContain('kept elsewhere');
  expect((await me.open('/security')).links).not.toContain(foreign.url('/account/password'));
  const fields = { name: 'N', current: MEMBER.password, password: NEW_PASSWORD, confirmation: MEMBER.email };
  for (const path of ['/profile', '/password', '/data']) expect((await me.post(path, fields)).status).toBe(404);
  expect(JSON.parse((await me.post('/data', {})).html).profile).toEqual({
    id: MEMBER.id,
    email: MEMBER.email,
    details: {},
  });
});
