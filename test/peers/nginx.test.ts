import { expect, test } from 'vitest';
import { launchBrowser, signIn } from '../support/browser.js';
import { echoingApp } from '../support/daemon.js';
import { OWNER, SHOP } from '../support/fixtures.js';
import { serveBehindNginx } from '../support/nginx.js';
import { basic, VERIFIER } from '../support/protocol.js';

const app = await echoingApp();
const client = { ...SHOP, redirect_uris: [`${app.origin}/cb`], scope: 'openid email' };
const server = await serveBehindNginx({ resources: [], clients: [client] });
const newPage = await launchBrowser();

test("discovery is at both of its addresses, and names the proxy's URLs", async () => {
  const { request } = await newPage({ ignoreHTTPSErrors: true });
  for (const path of ['/auth/.well-known/openid-configuration', '/.well-known/oauth-authorization-server/auth']) {
    const answer = await request.get(new URL(path, server.issuer).href);
    expect(await answer.json()).toMatchObject({ issuer: server.issuer, token_endpoint: server.url('/oauth2/token') });
  }
});

test('a browser signs in on whole pages with secure cookies, and its code is redeemed', async () => {
  const page = await newPage({ ignoreHTTPSErrors: true });
  const loaded = [];
  page.on('response', (response) => response.request().resourceType() === 'stylesheet' && loaded.push(response.ok()));
  await page.goto(server.authorizeUrl(client, { scope: client.scope }));
  await signIn(page, OWNER);
  await page.getByRole('button', { name: 'Allow' }).click();
  await page.waitForURL(`${app.origin}/cb?*`);
  expect(new Set(loaded)).toEqual(new Set([true]));
  expect(new Set((await page.context().cookies()).map(({ secure }) => secure))).toEqual(new Set([true]));

  const answer = await page.request.post(server.url('/oauth2/token'), {
    headers: { authorization: basic(client) },
    form: {
      grant_type: 'authorization_code',
      code: new URL(page.url()).searchParams.get('code'),
      redirect_uri: client.redirect_uris[0],
      code_verifier: VERIFIER,
    },
  });
  expect(await answer.json()).toMatchObject({ token_type: 'Bearer', scope: client.scope });
});
