// The chain inside an app, with the app's own middleware in it.
import { bodyParser } from '@koa/bodyparser';
import Router from '@koa/router';
import { decodeJwt } from 'jose';
import { createSession } from 'koa-session';
import { beforeEach, expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { OWNER, SHOP, WORKER } from '../../support/fixtures.js';
import { embed } from '../../support/server.js';

const APP_USER = { id: 42, email: 'app-user@example.com', roles: ['editor'], passwordHash: 'not for tokens' };
const now = () => Math.floor(Date.now() / 1000);

let step;
let seen;
const server = await embed((app, oauth) => {
  const router = new Router();
  const own = (ctx, next) => {
    seen.push(ctx.state.authorizationRequest);
    return step(ctx.state.authorizationRequest, ctx, next);
  };
  router.all('/oauth2/authorize', oauth.session(), oauth.validateAuthorization(), own, oauth.authorizationHandler());
  router.get('/backwards', oauth.session(), oauth.authorizationHandler(), oauth.validateAuthorization());
  router.post('/oauth2/token', oauth.tokenHandler());
  router.get('/login', oauth.session(), async (ctx) => {
    ctx.session.user = { ...APP_USER, authTime: now() };
    await ctx.session.regenerate();
    ctx.redirect(ctx.query.next);
  });
  router.get('/sign-out', oauth.session(), async (ctx) => {
    await oauth.logout(ctx);
    ctx.status = 204;
  });
  app.use(router.routes()).use(oauth.routes());
});

const approving = (user, scopes) => (request, _ctx, next) => {
  request.setUser(user);
  request.setAuthorizationApproved(true, scopes);
  return next();
};
const withOwnLogin = (request, ctx, next) => {
  const { user } = ctx.session;
  if (!user || request.needsLogin(user.authTime))
    return ctx.redirect(`/login?next=${encodeURIComponent(request.resumeUrl)}`);
  return approving(user)(request, ctx, next);
};
const start = (params, agent = createAgent()) => agent.send(server.authorizeUrl(SHOP, params));

beforeEach(() => {
  seen = [];
  server.errors.length = 0;
});

test("the app's middleware sees only valid requests", async () => {
  step = approving(APP_USER);
  for (const params of [
    { client_id: 'nobody' },
    { redirect_uri: 'https://evil.example' },
    { scope: 'x' },
    { resume: 'x' },
  ]) {
    await start(params);
  }
  expect(seen).toEqual([]);
  await start({ prompt: 'consent', login_hint: 'hint' });
  expect(seen[0]).toMatchObject({
    client: { id: 'shop', name: 'Shop', trusted: false },
    scopes: ['openid', 'email', 'invoices:read'],
    resources: ['https://api.example'],
    prompt: ['consent'],
    loginHint: 'hint',
  });
  expect(seen[0].describeScope('invoices:read')).toBe('See your invoices');
});

test('the app sends the browser to its own login, and comes back through resumeUrl', async () => {
  step = withOwnLogin;
  const agent = createAgent();
  const tokens = await server.tokens(SHOP, {}, { agent });
  expect(decodeJwt(tokens.access_token)).toMatchObject({ sub: '42', roles: ['editor'] });
  expect((await server.userinfo(tokens.access_token)).body).toEqual({
    sub: '42',
    email: APP_USER.email,
    email_verified: false,
  });
  expect((await server.refresh(SHOP, tokens.refresh_token)).status).toBe(200);

  expect((await start({}, agent)).answer).toHaveProperty('code');
  expect((await start({ prompt: 'login' }, agent)).location.pathname).toBe('/login');
  expect((await agent.visit(server.authorizeUrl(SHOP, { prompt: 'login' }))).answer).toHaveProperty('code');
  await agent.send(server.url('/sign-out'));
  expect((await start({ prompt: 'none' }, agent)).answer.error).toBe('login_required');
});

test("the app's own consent form posts to resumeUrl, and finds its stash again", async () => {
  step = async (request, ctx, next) => {
    request.setUser({ id: 'consenting' });
    if (ctx.method === 'POST') await bodyParser()(ctx, async () => {});
    if (!ctx.request.body && (await request.needsConsent())) {
      request.stash.shown = true;
      ctx.body = `<form method="post" action="${request.resumeUrl}"></form>`;
      return;
    }
    request.setAuthorizationApproved(true, ctx.request.body?.scope);
    await next();
  };
  const agent = createAgent();
  const { answer } = await agent.submit(await start({}, agent), { scope: 'openid' });
  expect(seen[1].stash).toEqual({ shown: true });
  expect((await server.redeem(SHOP, answer.code)).body.scope).toBe('openid');
  expect((await start({ scope: 'openid' })).answer).toHaveProperty('code');
  expect((await start({ prompt: 'none' })).answer.error).toBe('consent_required');
});

test('the app can grant fewer scopes, but never more', async () => {
  step = approving(APP_USER, ['openid', 'invoices:write']);
  expect((await server.tokens()).scope).toBe('openid');
});

test.each([
  ['denies', (request, _ctx, next) => request.setAuthorizationApproved(false) ?? next(), {}, 'access_denied'],
  ['grants no scope', approving(APP_USER, []), {}, 'access_denied'],
  ['sets an inactive user', approving({ ...APP_USER, active: 0 }), {}, 'access_denied'],
  ["sets a user with a client's id", approving({ id: 'worker' }), {}, 'access_denied'],
  ['ignores prompt=login', approving({ ...APP_USER, authTime: now() }), { prompt: 'login' }, 'login_required'],
  ['ignores max_age', approving({ ...APP_USER, authTime: now() - 100 }), { max_age: '10' }, 'login_required'],
  ['knows no time of sign-in', approving(APP_USER), { max_age: '10' }, 'login_required'],
  ['decides nothing, silently', (_request, _ctx, next) => next(), { prompt: 'none' }, 'login_required'],
])('when the app %s, the client gets an error', async (_name, given, params, error) => {
  step = given;
  expect((await start(params)).answer).toEqual({
    error,
    error_description: expect.any(String),
    state: 'the-state',
    iss: server.issuer,
  });
});

test.each([
  [
    'sets no user',
    (request, _ctx, next) => request.setAuthorizationApproved(true) ?? next(),
    /setUser\(\) was not called/,
  ],
  [
    'makes no decision',
    (request, _ctx, next) => request.setUser(APP_USER) ?? next(),
    /setAuthorizationApproved\(\) was not/,
  ],
  ['passes a string for a decision', (request) => request.setAuthorizationApproved('deny'), /true or false/],
  ['sets a user without an id', approving({ email: 'a@example.com' }), /Not a user/],
  ['gives milliseconds', approving({ ...APP_USER, authTime: Date.now() }), /epoch seconds/],
  ['throws', () => Promise.reject(new Error('of its own')), /of its own/],
])("when the app %s, nothing is issued and the app's error handler hears why", async (_name, given, message) => {
  step = given;
  const page = await start();
  expect([page.status, page.location]).toEqual([500, undefined]);
  expect(server.errors.map((error) => error.message)).toEqual([expect.stringMatching(message)]);
});

test('a chain in the wrong order is told the right one', async () => {
  await server.request('/backwards');
  expect(server.errors[0].message).toMatch(/session\(\), oauth.validateAuthorization\(\), your login and consent/);
});

test("no built-in page offers a way round the app's chain", async () => {
  for (const path of ['/oauth2/login', '/oauth2/consent', '/account'])
    expect((await server.request(path)).status).toBe(404);
  const getOnly = await embed((app, oauth) => {
    const chain = [
      oauth.session(),
      oauth.validateAuthorization(),
      oauth.login(),
      oauth.consent(),
      oauth.authorizationHandler(),
    ];
    app.use(new Router().get('/oauth2/authorize', ...chain).routes()).use(oauth.routes());
  });
  expect((await getOnly.tokens()).scope).toBe('openid email invoices:read');
  const form = new URL(getOnly.authorizeUrl()).searchParams;
  expect((await createAgent().send(getOnly.url('/oauth2/authorize'), { form })).status).toBe(404);
});

test("routes() alone serves everything, under the issuer's path and with the app's session and body parser", async () => {
  const { tokens } = await embed(
    (app, oauth) => {
      app.keys = ['a key of the app'];
      app
        .use(createSession({ key: 'app-session' }, app))
        .use(bodyParser())
        .use(oauth.routes());
    },
    { path: '/auth' },
  );
  const agent = createAgent();
  expect(decodeJwt((await tokens(SHOP, {}, { agent })).id_token).sub).toBe(OWNER.id);
  expect([...agent.cookies.keys()].filter((name) => name.includes('session'))).toEqual([
    'app-session',
    'app-session.sig',
  ]);
});

test("the app's token route works before or after routes(), and a GET is told to POST", async () => {
  const late = await embed((app, oauth) =>
    app.use(oauth.routes()).use(new Router().post('/oauth2/token', oauth.tokenHandler()).routes()),
  );
  for (const each of [server, late]) {
    expect((await each.clientCredentials(WORKER)).status).toBe(200);
    expect((await each.request('/oauth2/token')).headers.get('allow')).toBe('POST, OPTIONS');
  }
});
