import { decodeJwt } from 'jose';
import { beforeEach, expect, inject, test, vi } from 'vitest';
import { launchBrowser, signIn } from '../support/browser.js';
import { echoingApp, echoOn, startDaemon } from '../support/daemon.js';
import { API, FIRST_PARTY, INTROSPECTOR, MEMBER, OWNER, REPORTS, WORKER } from '../support/fixtures.js';
import { freePort, serve } from '../support/server.js';

const port = await freePort();
const site = `http://127.0.0.1:${port}`;
const client = {
  client_id: 'gateway',
  client_secret: 'a+secret/with=odd:characters%',
  grant_types: ['authorization_code', 'refresh_token'],
  redirect_uris: [`${site}/oauth2/callback`],
  trusted: true,
};
const app = await echoingApp();
const server = await serve({ clients: [client, FIRST_PARTY, WORKER, INTROSPECTOR] });
const newPage = await launchBrowser();

const flags = {
  'http-address': `127.0.0.1:${port}`,
  upstream: app.origin,
  provider: 'oidc',
  'oidc-issuer-url': server.issuer,
  'client-id': client.client_id,
  'client-secret': client.client_secret,
  'redirect-url': client.redirect_uris[0],
  'code-challenge-method': 'S256',
  'email-domain': '*',
  'skip-provider-button': true,
  'cookie-secret': 'thirty-two-bytes-for-these-tests',
  'cookie-secure': false,
  'cookie-refresh': '1s',
  'pass-access-token': true,
  'skip-jwt-bearer-tokens': true,
  'oidc-extra-audience': API,
};
const args = Object.entries(flags).map(([name, value]) => `--${name}=${value}`);
const proxy = await startDaemon(inject('oauth2Proxy'), args, port);
beforeEach(proxy.logOnFailure);

async function signedIn(user = OWNER) {
  const page = await newPage();
  await page.goto(`${site}/orders?page=2`);
  await signIn(page, user);
  await page.waitForURL((url) => url.origin === site);
  return page;
}

const accessTokenOf = async (page) => (await (await page.request.get(site)).json()).headers['x-forwarded-access-token'];
const call = (token) => fetch(site, { redirect: 'manual', headers: { authorization: `Bearer ${token}` } });

test('a user signs in, and the upstream gets the page that they asked for and who they are', async () => {
  expect(await echoOn(await signedIn())).toMatchObject({
    url: '/orders?page=2',
    headers: {
      'x-forwarded-user': OWNER.id,
      'x-forwarded-email': OWNER.email,
      'x-forwarded-preferred-username': OWNER.username,
    },
  });
});

test('it turns away a user whose email is not verified', async () => {
  expect(await (await signedIn(MEMBER)).innerText('body')).toContain('Internal Server Error');
  await proxy.waitFor(/isn't verified/);
});

test('it refreshes, and refreshes again with the token that replaced the first', async () => {
  const page = await signedIn();
  const seen = new Set();
  await vi.waitUntil(async () => seen.add(await accessTokenOf(page)).size === 3, { timeout: 30_000, interval: 200 });
  expect((await server.userinfo([...seen].at(-1))).body.sub).toBe(OWNER.id);
});

test("it lets a user's or a service's bearer token through, if that is for its audience", async () => {
  const { access_token } = await server.tokens(FIRST_PARTY);
  expect((await (await call(access_token)).json()).headers).toMatchObject({ 'x-forwarded-email': OWNER.email });

  const tokenFor = async (resource) => (await server.clientCredentials(WORKER, { resource })).body.access_token;
  expect((await (await call(await tokenFor(API))).json()).headers['x-forwarded-user']).toBe(WORKER.client_id);
  const foreign = await tokenFor(REPORTS);
  expect(decodeJwt(foreign).aud).toBe(REPORTS);
  expect((await call(foreign)).status).toBe(302);
});
