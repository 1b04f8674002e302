import { chmodSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach, expect, inject, test, vi } from 'vitest';
import { launchBrowser, signIn } from '../support/browser.js';
import { echoingApp, echoOn, startDaemon } from '../support/daemon.js';
import { APACHE_MODULES } from '../support/find-peers.js';
import { API, INTROSPECTOR, OWNER, REPORTS, WORKER } from '../support/fixtures.js';
import { afterwards } from '../support/lifetime.js';
import { serveBehindNginx } from '../support/nginx.js';
import { freePort } from '../support/server.js';

const MODULES = ['mpm_event', 'authn_core', 'authz_core', 'authz_user', 'proxy', 'proxy_http', 'auth_openidc'];

const port = await freePort();
const site = `http://127.0.0.1:${port}`;
const callback = `${site}/app/callback`;
const client = {
  client_id: 'apache',
  client_secret: 'a+secret/with=odd:characters%',
  redirect_uris: [callback],
  post_logout_redirect_uris: [`${site}/bye`],
  backchannel_logout_uri: `${callback}?logout=backchannel`,
};
const app = await echoingApp();
// The module takes only https for the endpoints of a resource server.
const server = await serveBehindNginx({ clients: [client, WORKER, INTROSPECTOR] });
const newPage = await launchBrowser();

async function startApache(port, directives) {
  // Started by root, Apache runs as nobody, who may not enter the suite's scratch folder.
  const folder = mkdtempSync(join(tmpdir(), 'grantry-apache-'));
  afterwards(() => rmSync(folder, { recursive: true, force: true }));
  chmodSync(folder, 0o755);
  writeFileSync(join(folder, 'ca.pem'), server.certificate);
  chmodSync(join(folder, 'ca.pem'), 0o644);
  writeFileSync(
    join(folder, 'httpd.conf'),
    `${MODULES.map((name) => `LoadModule ${name}_module ${APACHE_MODULES}/mod_${name}.so`).join('\n')}
    ServerName 127.0.0.1
    Listen 127.0.0.1:${port}
    User "#65534"
    Group "#65534"
    StartServers 1
    DefaultRuntimeDir ${folder}
    PidFile httpd.pid
    ErrorLog "|/bin/cat"
    ProxyPass / ${app.origin}/
    OIDCCABundlePath ${folder}/ca.pem
    OIDCCryptoPassphrase a-passphrase-for-tests
    ${directives}`,
  );
  return startDaemon(inject('apache'), ['-d', folder, '-f', 'httpd.conf', '-DFOREGROUND'], port);
}

const apache = await startApache(
  port,
  `OIDCProviderMetadataURL ${server.url('/.well-known/openid-configuration')}
  OIDCClientID ${client.client_id}
  OIDCClientSecret ${client.client_secret}
  OIDCRedirectURI ${callback}
  OIDCScope "openid profile email"
  OIDCPKCEMethod S256
  <Location /app>
    AuthType openid-connect
    Require valid-user
  </Location>`,
);
beforeEach(apache.logOnFailure);

async function signedIn() {
  const page = await newPage({ ignoreHTTPSErrors: true });
  await page.goto(`${site}/app/orders?page=2`);
  await signIn(page, OWNER);
  await page.waitForURL((url) => url.origin === site || url.pathname.endsWith('/consent'));
  if (page.url().includes('/consent')) await page.getByRole('button', { name: 'Allow' }).click();
  await page.waitForURL(`${site}/app/orders?page=2`);
  return page;
}

async function statusAtApp(page) {
  return (await page.request.get(`${site}/app/`, { maxRedirects: 0, headers: { accept: 'text/html' } })).status();
}

test('a user signs in, comes back to the page that they asked for, and the app gets their claims', async () => {
  expect(await echoOn(await signedIn())).toMatchObject({
    url: '/app/orders?page=2',
    headers: { oidc_claim_sub: OWNER.id, oidc_claim_email: OWNER.email, oidc_claim_name: OWNER.name },
  });
});

test("logout at Apache ends the server's session too, and returns to the site", async () => {
  const page = await signedIn();
  await page.goto(`${callback}?logout=${encodeURIComponent(`${site}/bye`)}`);
  await page.getByRole('button', { name: 'Sign out' }).click();
  await page.waitForURL(`${site}/bye`);
  await page.goto(`${site}/app/`);
  expect(page.url()).toContain(server.url('/oauth2/login'));
});

test("logout at the server ends that browser's session at Apache by the back channel, and no other", async () => {
  const [page, otherBrowser] = [await signedIn(), await signedIn()];
  expect(await statusAtApp(page)).toBe(200);
  await page.goto(server.url('/oauth2/logout'));
  await page.getByRole('button', { name: 'Sign out' }).click();
  await vi.waitFor(async () => expect(await statusAtApp(page)).toBe(302), { timeout: 20_000 });
  expect(await statusAtApp(otherBrowser)).toBe(200);
  // A notice stays in the queue for as long as its delivery counts as failed.
  const queued = () => server.sql("select from grantry.jobs where kind = 'core.logout'");
  await vi.waitFor(async () => expect(await queued()).toEqual([]), { timeout: 20_000 });
});

async function apiWith(directives, audience, scope) {
  const port = await freePort();
  const { logOnFailure } = await startApache(
    port,
    `${directives}
    <Location />
      AuthType oauth20
      <RequireAll>
        Require claim iss:${server.issuer}
        Require claim aud:${audience}
        Require claim "scope~(^| )${scope}( |$)"
      </RequireAll>
    </Location>`,
  );
  logOnFailure();
  return (token) => fetch(`http://127.0.0.1:${port}/`, { headers: { authorization: `Bearer ${token}` } });
}

const tokenFor = async (resource, scope) =>
  (await server.direct.clientCredentials(WORKER, { resource, scope })).body.access_token;

test('as a resource server it checks an ES256 token against the published keys', async () => {
  const call = await apiWith(`OIDCOAuthVerifyJwksUri ${server.url('/oauth2/jwks')}`, REPORTS, 'reports:read');
  const token = await tokenFor(REPORTS, 'reports:read');
  expect((await (await call(token)).json()).headers).toMatchObject({ oidc_claim_client_id: WORKER.client_id });
  const [, , otherSignature] = (await tokenFor(REPORTS, 'reports:read')).split('.');
  expect((await call(token.replace(/[^.]+$/, otherSignature))).status).toBe(401);
});

test('as a resource server it introspects a token, and refuses one that is revoked or lacks the scope', async () => {
  const call = await apiWith(
    `OIDCOAuthIntrospectionEndpoint ${server.url('/oauth2/introspect')}
    OIDCOAuthClientID ${INTROSPECTOR.client_id}
    OIDCOAuthClientSecret ${INTROSPECTOR.client_secret}
    OIDCOAuthTokenIntrospectionInterval -1`,
    API,
    'invoices:read',
  );
  const token = await tokenFor(API, 'invoices:read');
  expect((await (await call(token)).json()).headers).toMatchObject({ oidc_claim_client_id: WORKER.client_id });
  expect((await call(await tokenFor(API, 'invoices:write'))).status).toBe(401);
  await server.direct.revoke(WORKER, token);
  expect((await call(token)).status).toBe(401);
});
