import Router from '@koa/router';
import { beforeEach, describe, expect, test } from 'vitest';
import { atAccount, newUser } from '../../support/account.js';
import { createAgent } from '../../support/agent.js';
import { addTotp } from '../../support/factors.js';
import { FIRST_PARTY, MEMBER, OWNER, SETTINGS, SHOP, TV } from '../../support/fixtures.js';
import { logoutListener } from '../../support/logouts.js';
import { embed, serve } from '../../support/server.js';

const listener = await logoutListener();
const WIKI = { ...SHOP, client_id: 'wiki', backchannel_logout_uri: listener.uri };
const TRUSTED_TV = { ...TV, trusted: true };
const SETUP = { clients: [...SETTINGS.clients, WIKI, TRUSTED_TV], sessions: { idleTtl: '1h' } };
const server = await serve(SETUP);
beforeEach(async () => void (await listener.heard(server)));

const OFFLINE = { scope: 'openid offline_access invoices:read' };
const refreshes = async (client, { refresh_token }, at = server) =>
  (await at.refresh(client, refresh_token)).status === 200;
const logOut = async (agent, params, at = server) => agent.submit(await agent.visit(at.url('/oauth2/logout', params)));

describe('a logout', () => {
  test('ends the tokens without offline_access of trusted clients and of the client that asked, and no others', async () => {
    const agent = createAgent();
    const get = (client, params) => server.tokens(client, params, { agent });
    const [trusted, asking, other] = [await get(FIRST_PARTY), await get(SHOP), await get(WIKI)];
    const [trustedOffline, askingOffline] = [await get(FIRST_PARTY, OFFLINE), await get(SHOP, OFFLINE)];
    const elsewhere = await server.tokens(FIRST_PARTY);

    await logOut(agent, { id_token_hint: asking.id_token });
    expect({
      trusted: await refreshes(FIRST_PARTY, trusted),
      asking: await refreshes(SHOP, asking),
      other: await refreshes(WIKI, other),
      trustedOffline: await refreshes(FIRST_PARTY, trustedOffline),
      askingOffline: await refreshes(SHOP, askingOffline),
      elsewhere: await refreshes(FIRST_PARTY, elsewhere),
    }).toEqual({
      trusted: false,
      asking: false,
      other: true,
      trustedOffline: true,
      askingOffline: true,
      elsewhere: true,
    });
    expect((await server.userinfo(trusted.access_token)).status).toBe(401);
  });

  test('spares offline_access that was asked for in a pushed request', async () => {
    const agent = createAgent();
    const { request_uri } = (await server.push(FIRST_PARTY, OFFLINE)).body;
    const page = await agent.complete(
      server.url('/oauth2/authorize', { client_id: FIRST_PARTY.client_id, request_uri }),
      OWNER,
    );
    const tokens = (await server.redeem(FIRST_PARTY, page.answer.code)).body;
    await logOut(agent);
    expect(await refreshes(FIRST_PARTY, tokens)).toBe(true);
  });

  test('spares a device that was approved in the browser', async () => {
    const [agent, device] = [createAgent(), await server.startDevice(TRUSTED_TV)];
    let page = await agent.visit(device.verification_uri_complete);
    while (!page.text.includes('connected'))
      page = await agent.submit(page, { decision: 'allow', username: OWNER.email, password: OWNER.password });
    const tokens = (await server.poll(TRUSTED_TV, device)).body;
    await logOut(agent);
    expect(await refreshes(TRUSTED_TV, tokens)).toBe(true);
  });

  test('ends the tokens also where the session is gone already', async () => {
    const agent = createAgent();
    const tokens = await server.tokens(FIRST_PARTY, {}, { agent });
    agent.cookies.delete([...agent.cookies.keys()].find((name) => name.includes('session')));
    await logOut(agent);
    expect(await refreshes(FIRST_PARTY, tokens)).toBe(false);
  });

  test("does the same behind an app's own login", async () => {
    const app = await embed((koa, oauth) => {
      function approve({ state: { authorizationRequest } }, next) {
        authorizationRequest.setUser({ id: 'own-user' });
        authorizationRequest.setAuthorizationApproved(true);
        return next();
      }
      const router = new Router()
        .all('/oauth2/authorize', oauth.session(), oauth.validateAuthorization(), approve, oauth.authorizationHandler())
        .post('/logout', oauth.session(), (ctx) => oauth.logout(ctx));
      koa.use(router.routes()).use(oauth.routes());
    });
    const agent = createAgent();
    const [bound, offline] = [
      await app.tokens(FIRST_PARTY, {}, { agent }),
      await app.tokens(FIRST_PARTY, OFFLINE, { agent }),
    ];
    await agent.send(app.url('/logout'), { form: {} });
    expect(await refreshes(FIRST_PARTY, bound, app)).toBe(false);
    expect(await refreshes(FIRST_PARTY, offline, app)).toBe(true);
  });
});

describe('the clients are told', () => {
  test('when someone else signs in at the browser, and not when the same user does', async () => {
    const agent = createAgent();
    await server.tokens(WIKI, {}, { agent });
    const trusted = await server.tokens(FIRST_PARTY, {}, { agent });

    await agent.complete(server.authorizeUrl(SHOP, { prompt: 'select_account' }), OWNER);
    expect(await listener.heard(server)).toEqual([]);
    expect((await server.userinfo(trusted.access_token)).status).toBe(200);

    await agent.complete(server.authorizeUrl(SHOP, { prompt: 'select_account' }), MEMBER);
    expect(await listener.heard(server)).toEqual([OWNER.id]);
    expect(await refreshes(FIRST_PARTY, trusted)).toBe(false);
  });

  test('when a session turns out to have been idle for too long, which ends no token', async () => {
    const me = await atAccount(server, await newUser(server));
    await me.tokens(WIKI);
    const trusted = await me.tokens(FIRST_PARTY);
    await server.sql("update grantry.sessions set seen_at = now() - interval '2 hours'");
    expect(await me.isSignedIn()).toBe(false);
    expect(await listener.heard(server)).toEqual([me.user.id]);
    expect((await server.perform('sessions list', { user: me.user.id })).items).toEqual([]);
    expect(await refreshes(FIRST_PARTY, trusted)).toBe(true);
  });

  test('when a session runs out unseen, unless the user has signed in again at that browser', async () => {
    const before = await serve(SETUP);
    const [gone, back] = [createAgent(), createAgent()];
    await before.tokens(WIKI, {}, { agent: gone, user: OWNER });
    await before.tokens(WIKI, {}, { agent: back, user: MEMBER });
    await before.sql("update grantry.sign_ins set expires_at = now() - interval '1 second'");
    back.cookies.delete([...back.cookies.keys()].find((name) => name.includes('session')));
    await before.tokens(WIKI, {}, { agent: back, user: MEMBER });

    const after = await before.restart();
    await expect.poll(() => after.sql('select subject from grantry.sign_ins')).toEqual([{ subject: MEMBER.id }]);
    expect(await listener.heard(after)).toEqual([OWNER.id]);
  });

  test('when a first second factor signs other browsers out', async () => {
    const user = await newUser(server);
    const [here, there] = [await atAccount(server, user), await atAccount(server, user)];
    for (const browser of [here, there]) await browser.tokens(WIKI);
    await addTotp(server, here.agent);
    expect(await listener.heard(server)).toEqual([user.id]);
  });

  test("when the app's own source drops the user, whose session then opens no later user's account", async () => {
    const known = new Map([['ada', { id: 'ada', email: 'ada@example.com' }]]);
    const userSource = { find: async (id) => known.get(id), checkPassword: async () => known.get('ada') };
    const app = await embed((koa, oauth) => koa.use(oauth.routes()), { clients: SETUP.clients, users: [], userSource });
    const me = await atAccount(app, { email: 'ada', password: 'any password' });
    const tokens = await me.tokens(WIKI);

    known.clear();
    expect(await refreshes(WIKI, tokens, app)).toBe(false);
    known.set('ada', { id: 'ada', email: 'another-ada@example.com' });
    expect(await me.isSignedIn()).toBe(false);
    await expect.poll(() => listener.heard(server)).toEqual(['ada']);
  });
});
