import { decodeJwt } from 'jose';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { createAuthenticator } from '../../support/authenticator.js';
import {
  addPasskey,
  addTotp,
  afterPassword,
  enrolled,
  newUser,
  optionsOn,
  passkeyAlone,
  recoveryCodesOn,
  seedOn,
  totpCode,
} from '../../support/factors.js';
import { FIRST_PARTY, MEMBER, SHOP } from '../../support/fixtures.js';
import { times } from '../../support/protocol.js';
import { embed, serve } from '../../support/server.js';

const server = await serve({ secondFactor: { roles: ['treasurer'] } });
const security = server.url('/account/security');
const factorLinks = async (agent) => (await agent.visit(security)).links.filter((link) => link.includes('/factors/'));
const remove = async (agent, link) => agent.submit(await agent.visit(link), {}, { holding: 'name="remove"' });
const kindsOf = async ({ id }) => (await server.perform('users show', { user: id })).factors;
const rowsOf = async ({ id }, on = server) =>
  (
    await on.sql(
      'select from grantry.factors where subject = $1 union all select from grantry.recovery_codes where subject = $1',
      [id],
    )
  ).length;

test("the first factor raises this browser's sign-in and ends the others, and a second one does neither", async () => {
  const user = await newUser(server);
  const [{ agent }, elsewhere] = [await afterPassword(server, user), await afterPassword(server, user)];
  const changes = [];
  server.events.on('account.changed', ({ userId, change }) => userId === user.id && changes.push(change));
  const { seed } = await addTotp(server, agent);
  expect(decodeJwt((await server.tokens(FIRST_PARTY, { prompt: 'none' }, { agent })).id_token).acr).toBe('mfa');
  const login = await elsewhere.agent.visit(security);
  expect(login.url.pathname).toBe('/oauth2/login');

  await elsewhere.agent.submit(await elsewhere.agent.signIn(login, user), { code: totpCode(seed, 1) });
  expect((await addPasskey(server, agent)).codes).toEqual([]);
  expect((await elsewhere.agent.visit(security)).url.href).toBe(security);
  expect([await kindsOf(user), changes]).toEqual([
    ['totp', 'passkey'],
    ['totp_added', 'passkey_added'],
  ]);
});

test('a passkey is named and renamed with any text, and stops working once it is removed', async () => {
  const { user, agent } = await enrolled(server);
  const { device, page } = await addPasskey(server, agent, { name: '<b>Work</b>\n{name}' });
  expect(page.html).toContain('&lt;b&gt;Work&lt;/b&gt; {name}');
  const [link, totpLink] = await factorLinks(agent);
  expect((await agent.submit(await agent.visit(link), { name: 'é'.repeat(500) })).text).toMatch(/ é{60} /);
  expect((await remove(agent, link)).text).toContain('The passkey was removed');
  expect([(await passkeyAlone(server, device)).status, await rowsOf(user)]).toEqual([400, 11]);

  await remove(agent, totpLink);
  expect([await rowsOf(user), (await afterPassword(server, user)).page.url.href]).toEqual([0, security]);
});

test('each change needs its owner, a genuine form and a fresh sign-in', async () => {
  const [{ user, agent, device }, other] = [await enrolled(server, addPasskey), await enrolled(server)];
  const [link] = await factorLinks(agent);
  const [own, others] = [
    agent.formOf(await agent.visit(link)),
    other.agent.formOf(await other.agent.visit(security), 'csrf'),
  ];
  await other.agent.visit(link, { form: { ...others.fields, remove: 'yes' } });
  await other.agent.visit(link, { form: { ...others.fields, name: 'Taken' } });
  expect((await agent.visit(security)).text).not.toContain('Taken');

  const pages = [link, ...['passkey', 'authenticator-app', 'recovery-codes'].map((path) => `${security}/${path}`)];
  for (const page of pages) expect((await agent.visit(page, { form: { remove: 'yes' } })).status).toBe(403);
  vi.setSystemTime(Date.now() + 16 * 60_000);
  onTestFinished(() => vi.useRealTimers());
  for (const page of pages) {
    for (const form of [undefined, { ...own.fields, remove: 'yes' }])
      expect((await agent.visit(page, { form })).url.pathname).toBe('/oauth2/login');
  }
  expect(await kindsOf(user)).toEqual(['passkey']);
  expect((await passkeyAlone(server, device, { agent, url: link })).url.href).toBe(link);
});

test.each([
  ['must have a second factor', "roles = '{treasurer}'", 'must have a second step'],
  ['has no password', 'password_hash = null', 'your only way to sign in'],
])('a user who %s cannot remove the last passkey, not even by removing all at once', async (_, change, reason) => {
  const { user, agent } = await enrolled(server, addPasskey);
  await addPasskey(server, agent);
  await addPasskey(server, agent);
  await server.sql(`update grantry.users set ${change} where id = $1`, [user.id]);
  await Promise.all((await factorLinks(agent)).map((link) => remove(agent, link)));
  for (const link of (await factorLinks(agent)).slice(1)) await remove(agent, link);
  const refused = await remove(agent, (await factorLinks(agent))[0]);
  expect([refused.status, refused.text, await kindsOf(user)]).toEqual([
    409,
    expect.stringContaining(reason),
    ['passkey'],
  ]);
});

test('a user who may not remove their app moves to a new one, and keeps their recovery codes', async () => {
  const { user, agent, seed: old } = await enrolled(server);
  await server.perform('users set-roles', { user: user.id, roles: ['treasurer'] });
  expect((await remove(agent, (await factorLinks(agent))[0])).status).toBe(409);
  const { seed, codes } = await addTotp(server, agent);
  const next = await afterPassword(server, user);
  expect((await next.agent.submit(next.page, { code: totpCode(old, 1) })).status).toBe(400);
  expect((await next.agent.submit(next.page, { code: totpCode(seed, 1) })).url.href).toBe(security);
  expect([codes, await rowsOf(user)]).toEqual([[], 11]);
});

test('of browsers that have only the password, one alone sets up a factor', async () => {
  const user = await newUser(server, { roles: ['treasurer'] });
  const browsers = await times(4, () => afterPassword(server, user));
  const create = ({ agent, page }) =>
    agent.submit(page, { credential: createAuthenticator(server.issuer).create(optionsOn(page)) });
  const pages = await Promise.all(browsers.map(create));
  expect([pages.flatMap(recoveryCodesOn).length, await kindsOf(user)]).toEqual([10, ['passkey']]);
});

test('a password does not open the setup pages of a user who has a factor', async () => {
  const user = await newUser(server, { roles: ['treasurer'] });
  const early = await afterPassword(server, user);
  const form = await early.agent.visit(early.page.links.find((link) => link.includes('/setup/app')));
  const owner = await afterPassword(server, user);
  await owner.agent.submit(owner.page, {
    credential: createAuthenticator(server.issuer).create(optionsOn(owner.page)),
  });

  await early.agent.signIn(await early.agent.visit(security), user);
  const attempts = [
    await early.agent.submit(form, { code: totpCode(seedOn(form)) }),
    await early.agent.submit(early.page, {
      credential: createAuthenticator(server.issuer).create(optionsOn(early.page)),
    }),
    await early.agent.visit(form.url),
  ];
  expect(attempts.map(({ url }) => url.pathname)).toEqual(Array(3).fill('/oauth2/second-factor'));
  expect(await kindsOf(user)).toEqual(['passkey']);
});

test('an operator resets the factors, which ends every sign-in and token', async () => {
  const { user, agent } = await enrolled(server);
  const { device } = await addPasskey(server, agent);
  const [tokens, halfway] = [await server.tokens(SHOP, {}, { agent }), await afterPassword(server, user)];
  await server.perform('users reset-factors', { user: user.email });
  for (const each of [agent, halfway.agent]) expect((await each.visit(security)).url.pathname).toBe('/oauth2/login');
  expect([
    (await server.refresh(SHOP, tokens.refresh_token)).status,
    (await passkeyAlone(server, device)).status,
  ]).toEqual([400, 400]);
  expect([await rowsOf(user), (await afterPassword(server, user)).page.url.href]).toEqual([0, security]);
});

test('deleting a user deletes their factors and codes', async () => {
  const { user } = await enrolled(server);
  expect(await rowsOf(user)).toBe(11);
  await server.perform('users delete', { user: user.id });
  expect(await rowsOf(user)).toBe(0);
});

test("users of an app's own source have factors too, under the issuer's path, until the app revokes them", async () => {
  const userSource = {
    find: async (id) => (id === MEMBER.id ? MEMBER : undefined),
    checkPassword: async (_name, password) => (password === MEMBER.password ? MEMBER : undefined),
  };
  const app = await embed((koa, oauth) => koa.use(oauth.routes()), { path: '/auth', users: [], userSource });
  const { seed, codes } = await addTotp(app, (await afterPassword(app, MEMBER)).agent);
  const signIn = () => afterPassword(app, MEMBER, app.authorizeUrl(FIRST_PARTY));
  const { agent, page } = await signIn();
  expect([codes.length, (await agent.submit(page, { code: totpCode(seed, 1) })).answer.code]).toEqual([
    10,
    expect.any(String),
  ]);
  await app.oauth.revokeUser(MEMBER.id);
  expect((await signIn()).page.answer).toHaveProperty('code');
  expect((await createAgent().visit(app.url('/oauth2/second-factor'))).url.pathname).toBe('/auth/oauth2/login');
});

test.each([
  ['its owner removes the last factor', {}, async ({ agent }) => remove(agent, (await factorLinks(agent))[0])],
  [
    'the role that demanded one is taken away',
    { roles: ['treasurer'] },
    ({ user }) => server.perform('users set-roles', { user: user.id, roles: [] }),
  ],
])('a browser that waits at the second step is not let in when %s', async (_, more, lift) => {
  const owner = more.roles ? { user: await newUser(server, more) } : await enrolled(server);
  const waiting = await afterPassword(server, owner.user);
  expect(waiting.page.url.pathname).toContain('/second-factor');
  await lift(owner);
  const { answer } = await waiting.agent.send(server.authorizeUrl(FIRST_PARTY, { prompt: 'none' }));
  const login = await waiting.agent.visit(security);
  expect([answer.error, login.url.pathname]).toEqual(['login_required', '/oauth2/login']);
  expect((await waiting.agent.signIn(login, owner.user)).url.href).toBe(security);
});

test('new factors and new codes count against the limit on changes, since each sends a mail', async () => {
  const strict = await serve({ throttle: { accountChanges: 2 } });
  const { user, agent } = await enrolled(strict);
  const renew = async () =>
    agent.submit(await agent.visit(strict.url('/account/security/recovery-codes')), {}, { holding: 'Make new codes' });
  const pages = [await renew(), await renew(), (await addPasskey(strict, agent)).page];
  expect(pages.map(({ status }) => status)).toEqual([200, 429, 429]);
  expect((await strict.perform('users show', { user: user.id })).factors).toEqual(['totp']);
});
