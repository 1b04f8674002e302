// What an app keeps of its own when the server moves in.
import { bodyParser } from '@koa/bodyparser';
import Router from '@koa/router';
import { decodeJwt } from 'jose';
import Koa from 'koa';
import { createSession } from 'koa-session';
import { describe, expect, test } from 'vitest';
import { createAuthorizationServer } from '../../src/index.js';
import { createAgent } from '../support/agent.js';
import { emptyDatabase } from '../support/database.js';
import { OWNER, SETTINGS, SHOP, WORKER } from '../support/fixtures.js';
import { afterwards } from '../support/lifetime.js';
import { protocolOf } from '../support/protocol.js';
import { embed, listen } from '../support/server.js';

const ownLogin = (ctx, next) => {
  ctx.state.authorizationRequest.setUser({ id: 'from-the-app' });
  return next();
};
const ownConsent = (ctx, next) => {
  ctx.state.authorizationRequest.setAuthorizationApproved(true, ['openid']);
  return next();
};

test.each([
  ['neither', (oauth) => [oauth.login(), oauth.consent()], OWNER.id, 'openid email invoices:read'],
  ['login', (oauth) => [ownLogin, oauth.consent()], 'from-the-app', 'openid email invoices:read'],
  ['consent', (oauth) => [oauth.login(), ownConsent], OWNER.id, 'openid'],
  ['both', () => [ownLogin, ownConsent], 'from-the-app', 'openid'],
])('the app replaces %s, and only the built-in pages that it took are served', async (name, steps, sub, scope) => {
  const server = await embed((app, oauth) => {
    const chain = [oauth.session(), oauth.validateAuthorization(), ...steps(oauth), oauth.authorizationHandler()];
    app.use(new Router().all('/oauth2/authorize', ...chain).routes()).use(oauth.routes());
  });
  expect(decodeJwt((await server.tokens()).access_token)).toMatchObject({ sub, scope });
  for (const page of ['login', 'consent']) {
    expect((await server.request(`/oauth2/${page}`)).status === 404).toBe([page, 'both'].includes(name));
  }
});

describe('a chain in the wrong order', async () => {
  const ORDERS = ['VSLCH', 'SLVCH', 'SCVLH', 'SVCLH', 'SVHLC', 'SHVLC', 'SBVCH', 'SLCH'];
  const server = await embed((app, oauth) => {
    const links = { S: oauth.session(), V: oauth.validateAuthorization(), H: oauth.authorizationHandler() };
    Object.assign(links, { L: ownLogin, B: oauth.login(), C: oauth.consent() });
    const router = new Router();
    for (const order of ORDERS) router.get(`/${order}`, ...[...order].map((letter) => links[letter]));
    app.use(router.routes());
  });

  test.each(ORDERS)('%s issues nothing, and is told the right one', async (order) => {
    const page = await createAgent().send(server.authorizeUrl().replace('oauth2/authorize', order));
    expect([page.status, page.location]).toEqual([500, undefined]);
    expect(server.errors.pop().message).toContain(
      'The order is: oauth.session(), oauth.validateAuthorization(), your login and consent, oauth.authorizationHandler().',
    );
  });
});

test("the app's session, body parser, error handler and routes go on as before", async () => {
  const server = await embed((app, oauth) => {
    app.keys = ['a key of the app'];
    app.use((ctx, next) => next().catch((error) => Object.assign(ctx, { status: 418, body: error.message })));
    app.use(createSession({ key: 'app-session' }, app)).use(bodyParser());
    const router = new Router()
      .post('/cart', (ctx) => {
        ctx.session.cart = [...(ctx.session.cart ?? []), ctx.request.body.item];
        ctx.body = ctx.session.cart;
      })
      .get('/broken', () => Promise.reject(new Error('of the app')));
    app.use(oauth.routes()).use(router.routes());
  });
  const agent = createAgent();
  await agent.send(server.url('/cart'), { form: { item: 'a' } });
  expect(await server.tokens(SHOP, {}, { agent })).toHaveProperty('access_token');

  const cart = await agent.send(server.url('/cart'), { form: { item: 'b' } });
  expect(cart.html).toBe('["a","b"]');
  for (const name of ['content-security-policy', 'x-request-id']) expect(cart.headers.has(name)).toBe(false);
  expect(await server.request('/broken')).toMatchObject({ status: 418, body: 'of the app' });
  expect(await server.request('/nothing')).toMatchObject({ status: 404, body: 'Not Found' });
  expect((await server.refresh(SHOP, 'unknown')).body.error).toBe('invalid_grant');
});

test('oauth.session() can serve the whole app', async () => {
  const server = await embed((app, oauth) => app.use(oauth.session()).use(oauth.routes()));
  const agent = createAgent();
  expect((await agent.signIn(await agent.visit(server.url('/oauth2/login')), OWNER)).text).toContain(OWNER.email);
  expect(await server.tokens(SHOP, {}, { agent })).toHaveProperty('access_token');
  expect(server.errors).toEqual([]);
});

test("behind a proxy that ends TLS and strips the issuer's path, the flow works", async () => {
  const issuer = 'https://app.example/auth';
  const { origin } = await embed((app, oauth) => Object.assign(app, { proxy: true }).use(oauth.routes()), {
    issuer,
    mountPath: '/',
    development: true,
  });
  const agent = createAgent({ reach: (url) => url.replace(issuer, origin) });
  const { answer } = await agent.complete(protocolOf(issuer).authorizeUrl(), OWNER);
  expect(decodeJwt((await protocolOf(origin).redeem(SHOP, answer.code)).body.id_token).iss).toBe(issuer);
});

test('two servers in one app share no session, key, token, client or listener', async () => {
  const { server: http, origin } = await listen();
  const app = new Koa();
  async function mount(path, clients) {
    const issuer = `${origin}${path}`;
    const oauth = await createAuthorizationServer({ ...SETTINGS, ...(await emptyDatabase()), issuer, ...clients });
    afterwards(() => oauth.close());
    const issued = [];
    oauth.on('token.issued', (event) => issued.push(event));
    app.use(oauth.routes());
    return { ...protocolOf(issuer), issued };
  }
  const one = await mount('/one');
  const two = await mount('/two', { clients: SETTINGS.clients.filter((client) => client !== WORKER) });
  http.on('request', app.callback());

  const agent = createAgent();
  const tokens = await one.tokens(SHOP, {}, { agent });
  expect((await agent.send(two.authorizeUrl(SHOP, { prompt: 'none' }))).answer.error).toBe('login_required');
  expect((await two.refresh(SHOP, tokens.refresh_token)).body.error).toBe('invalid_grant');
  expect(await two.introspect(SHOP, tokens.access_token)).toEqual({ active: false });
  expect([(await one.clientCredentials(WORKER)).status, (await two.clientCredentials(WORKER)).status]).toEqual([
    200, 401,
  ]);
  const [first, second] = await Promise.all([one, two].map(({ request }) => request('/oauth2/jwks')));
  for (const key of first.body.keys) expect(second.body.keys).not.toContainEqual(key);
  expect([one.issued.length, two.issued.length]).toEqual([2, 0]);

  await two.tokens(SHOP, {}, { agent });
  await agent.submit(await agent.visit(two.url('/oauth2/logout')));
  expect((await agent.send(one.authorizeUrl(SHOP, { prompt: 'none' }))).answer).toHaveProperty('code');
});

test.each([
  [{ hooks: { refuses: () => 'no' } }, 'hooks.refuses is not a hook'],
  [{ userSource: { find() {} } }, 'userSource needs two functions'],
  [{ userSource: { find() {}, checkPassword() {} }, users: [OWNER] }, 'Keep one of the two'],
  [{ userSource: {} }, 'needs either sql or htpasswd'],
])('the options %o are refused with their fix', async (options, message) => {
  await expect(createAuthorizationServer(options)).rejects.toThrow(message);
});
