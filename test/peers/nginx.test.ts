import { expect, test } from 'vitest';
import { samplesOf } from '../docs/guide.js';
import { launchBrowser, signIn } from '../support/browser.js';
import { echoingApp } from '../support/daemon.js';
import { OWNER, SHOP } from '../support/fixtures.js';
import { localhostCertificate, serveBehindNginx, startNginx } from '../support/nginx.js';
import { basic, VERIFIER } from '../support/protocol.js';
import { freePort, serve } from '../support/server.js';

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

test("the production guide's configuration serves the issuer, with nginx's request id", async () => {
  const port = await freePort();
  const behind = await serve({ issuer: `https://localhost:${port}`, trustedProxies: 1 });
  const samples = samplesOf('go-to-production', {
    ':7070': `:${behind.port}`,
    'listen 443': `listen 127.0.0.1:${port}`,
    '/etc/ssl/auth.example.com.crt': 'cert.pem',
    '/etc/ssl/private/auth.example.com.key': 'key.pem',
  });
  const { cert, private: key } = await localhostCertificate();
  const site = samples.find(({ language }) => language === 'nginx').text;
  await startNginx(port, site, { files: { 'cert.pem': cert, 'key.pem': key } });

  const { request } = await newPage({ ignoreHTTPSErrors: true });
  const answer = await request.get(behind.url('/.well-known/openid-configuration'));
  expect(await answer.json()).toMatchObject({ issuer: behind.issuer });
  expect(answer.headers()['x-request-id']).toMatch(/^[\da-f]{32}$/);
});
