import { bodyParser } from '@koa/bodyparser';
import Router from '@koa/router';
import { decodeJwt } from 'jose';
import { beforeEach, describe, expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { MEMBER, OWNER, SETTINGS, SHOP, SPA, TV } from '../../support/fixtures.js';
import { embed, serve } from '../../support/server.js';

const NATIVE = { ...SPA, client_id: 'native', redirect_uris: ['http://127.0.0.1:5001/cb'] };
const TRUSTED_NATIVE = { ...NATIVE, client_id: 'trusted-native', trusted: true };
const LOCAL_SHOP = {
  ...SHOP,
  client_id: 'local-shop',
  grant_types: ['authorization_code', 'implicit'],
  redirect_uris: NATIVE.redirect_uris,
};
const LOCAL_TLS = { ...NATIVE, client_id: 'local-tls', redirect_uris: ['https://localhost:5001/cb'] };
const clients = [...SETTINGS.clients, TV, NATIVE, TRUSTED_NATIVE, LOCAL_SHOP, LOCAL_TLS];
const server = await serve({ clients });
const isConsentPage = (page) => page.url.pathname === '/oauth2/consent' && page.status === 200;

describe('a consent page that was shown to one user', () => {
  let agent;
  let page;
  const switchUser = async () => agent.signIn(await agent.visit(server.url('/oauth2/login')), MEMBER);
  const signOut = async () => agent.submit(await agent.visit(server.url('/oauth2/logout')));
  const resumeUrl = () => server.url(`/oauth2/authorize${page.url.search}`);

  beforeEach(async () => {
    await server.sql('delete from grantry.consents');
    await server.code(SHOP, {}, { user: MEMBER });
    agent = createAgent();
    page = await agent.signIn(await agent.visit(server.authorizeUrl(SHOP)), OWNER);
  });

  test.each([
    ['another user, who has allowed the app, has signed in', switchUser],
    ['the user has signed out', signOut],
    ['another tab has shown the same request to another user', () => switchUser().then(() => agent.visit(resumeUrl()))],
  ])('denies after %s', async (_name, meanwhile) => {
    await meanwhile();
    const { answer } = await agent.submit(page, { decision: 'deny' });
    expect(answer).toMatchObject({ error: 'access_denied', state: 'the-state' });
    expect((await agent.submit(page, { decision: 'allow' })).status).toBe(400);
  });

  test('keeps a denial that a second click follows, even one on Allow', async () => {
    const { action, fields } = agent.formOf(page);
    await agent.send(action, { form: { ...fields, decision: 'deny' } });
    expect((await agent.submit(page, { decision: 'allow' })).answer.error).toBe('access_denied');
  });

  test('takes no denial from another site', async () => {
    expect((await agent.submit(page, { decision: 'deny', csrf: 'forged' })).status).toBe(403);
  });

  test('asks the next user before it allows anything for them, though they have allowed the app before', async () => {
    await switchUser();
    const again = await agent.submit(page, { decision: 'allow' });
    expect(isConsentPage(again)).toBe(true);
    expect(again.text).toContain(MEMBER.email);
    expect(isConsentPage(await agent.visit(resumeUrl()))).toBe(true);

    const { answer } = await agent.submit(again, { decision: 'allow' });
    expect(decodeJwt((await server.redeem(SHOP, answer.code)).body.id_token).sub).toBe(MEMBER.id);
  });

  test('takes no approval from a form that does not say whom it named', async () => {
    const { action, fields } = agent.formOf(page);
    expect((await agent.visit(action, { form: { csrf: fields.csrf, decision: 'allow' } })).status).toBe(403);
  });

  test('denies a device after a sign-out', async () => {
    const started = await server.startDevice(TV);
    const asked = await agent.submit(await agent.visit(started.verification_uri_complete), { decision: 'allow' });
    await signOut();
    await agent.submit(asked, { decision: 'deny' });
    expect((await server.poll(TV, started)).body.error).toBe('access_denied');
  });
});

describe('earlier consent', () => {
  const agent = createAgent();
  async function afterConsent(client, params) {
    await server.code(client, {}, { agent });
    return agent.visit(server.authorizeUrl(client, params));
  }

  test.each([
    ['on another loopback port', NATIVE, 'http://127.0.0.1:6002/cb'],
    ['on the same loopback port', NATIVE, 'http://127.0.0.1:5001/cb'],
    ['on loopback with https', LOCAL_TLS, 'https://localhost:5001/cb'],
    ['on loopback, though it also has an https address', SPA, 'http://127.0.0.1:6002/cb'],
    ['with a private scheme', SPA, 'myapp://callback'],
  ])('does not count for a public client %s', async (_name, client, redirect_uri) => {
    expect((await afterConsent(client, { redirect_uri, prompt: 'none' })).answer.error).toBe('consent_required');
    expect(isConsentPage(await afterConsent(client, { redirect_uri }))).toBe(true);
  });

  test('does not count for the implicit grant on loopback, where no secret is checked', async () => {
    const implicit = { response_type: 'token', code_challenge: undefined, code_challenge_method: undefined };
    expect(isConsentPage(await afterConsent(LOCAL_SHOP, implicit))).toBe(true);
  });

  test.each([
    ['a public client at its https address', SPA],
    ['a confidential client on loopback', LOCAL_SHOP],
    ['a trusted public client on loopback', TRUSTED_NATIVE],
  ])('is enough for %s', async (_name, client) => {
    expect((await afterConsent(client, { prompt: 'none' })).answer).toHaveProperty('code');
  });
});

describe("an app's own step", async () => {
  let decide;
  let withBuiltInConsent;
  beforeEach(() => {
    withBuiltInConsent = false;
  });
  const app = await embed(
    (koa, oauth) => {
      const consent = oauth.consent();
      async function step(ctx, next) {
        ctx.state.authorizationRequest.setUser({ id: OWNER.id });
        await decide(ctx.state.authorizationRequest, ctx);
        if (ctx.body) return;
        await (withBuiltInConsent ? consent(ctx, next) : next());
      }
      const chain = [oauth.session(), oauth.validateAuthorization(), step, oauth.authorizationHandler()];
      koa.use(bodyParser());
      koa.use(new Router().all('/oauth2/authorize', ...chain).routes()).use(oauth.routes());
    },
    { clients },
  );
  const ask = (client, params) => createAgent().send(app.authorizeUrl(client, params));
  const approve = (request) => request.setAuthorizationApproved(true);

  test('is told each time that a loopback client needs consent', async () => {
    let needsConsent;
    decide = async (request) => {
      needsConsent = await request.needsConsent();
      approve(request);
    };
    expect((await ask(NATIVE)).answer).toHaveProperty('code');
    await ask(NATIVE);
    expect(needsConsent).toBe(true);
  });

  test('cannot approve a loopback client under prompt=none', async () => {
    decide = approve;
    expect((await ask(NATIVE, { prompt: 'none' })).answer.error).toBe('consent_required');
    expect((await ask(TRUSTED_NATIVE, { prompt: 'none' })).answer).toHaveProperty('code');
  });

  test('grants nothing with the scopes of a form in which no box was ticked', async () => {
    decide = (request, ctx) => {
      if (ctx.method === 'POST') request.setAuthorizationApproved(true, ctx.request.body.scope);
      else ctx.body = `<form method="post" action="${request.resumeUrl}"></form>`;
    };
    const agent = createAgent();
    expect((await agent.submit(await agent.visit(app.authorizeUrl()))).answer.error).toBe('access_denied');
  });

  test("does not pass one user's approval to another", async () => {
    decide = (request) => {
      approve(request);
      request.setUser({ id: MEMBER.id });
    };
    expect((await ask(SHOP)).status).toBe(500);
    expect(app.errors.pop().message).toContain('setAuthorizationApproved() was not called');
  });

  test('is not overruled by the built-in consent step after it', async () => {
    withBuiltInConsent = true;
    decide = (request) => request.setAuthorizationApproved(false);
    expect((await ask(TRUSTED_NATIVE)).answer.error).toBe('access_denied');

    decide = (request) => request.setAuthorizationApproved(true, ['openid']);
    expect((await app.redeem(TRUSTED_NATIVE, (await ask(TRUSTED_NATIVE)).answer.code)).body.scope).toBe('openid');
  });
});
