// examples/embedded-app, started as its README says.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { createRemoteJWKSet, jwtVerify } from 'jose';
import { expect, test } from 'vitest';
import { inspect, launchBrowser } from '../support/browser.js';
import { ROOT, run } from '../support/command.js';
import { emptyDatabase } from '../support/database.js';
import { freePort, listen } from '../support/server.js';

const EXAMPLE = `${ROOT}examples/embedded-app/`;
const newPage = await launchBrowser();

const PORT = await freePort();
const app = run(process.execPath, [`${EXAMPLE}app.js`], {
  env: { PORT, DATABASE_URL: (await emptyDatabase()).database },
});
const [, address, email, password, curl] = await app.waitFor(
  /Open +(\S+)\s+Email +(\S+)\s+Password +(\S+).*curl (.*CODE)/s,
  110_000,
);
const issuer = `http://localhost:${PORT}`;

async function logIn(page, typed) {
  await page.getByLabel('Email').fill(email);
  await page.getByLabel('Password').fill(typed);
  await page.getByRole('button', { name: 'Log in' }).click();
}

test("a user of the app's table logs in on the app's page, consents, and the client gets a token", async () => {
  const client = await listen((_request, response) => response.end('back at the client'));
  const url = new URL(address);
  url.searchParams.set('redirect_uri', `${client.origin}/callback`);

  const page = await newPage();
  await page.goto(url.href);
  await logIn(page, 'a wrong password');
  expect(await page.getByRole('alert').innerText()).toContain('not right');
  await inspect(page, 'example-login');
  await logIn(page, password);
  await page.getByRole('heading', { name: 'Allow Report tool to use your account?' }).waitFor();
  await inspect(page, 'example-consent');
  await page.getByRole('button', { name: 'Allow' }).click();
  await page.waitForURL(/callback/);

  const code = new URL(page.url()).searchParams.get('code');
  const args = [...curl.replace('CODE', code).split(' '), '-s', '-d', `redirect_uri=${client.origin}/callback`];
  const { access_token } = JSON.parse(execFileSync('curl', args, { encoding: 'utf8' }));
  const keys = createRemoteJWKSet(new URL(`${issuer}/oauth2/jwks`));
  const { payload } = await jwtVerify(access_token, keys, { issuer, audience: 'https://api.example.com' });
  expect(payload).toMatchObject({ sub: '1', email, roles: ['member'], scope: 'openid email invoices:read' });

  await page.goto(issuer);
  expect(await page.innerText('body')).toBe(`Signed in to Ledger as ${email}.`);
});

test('its login page sends nobody to another site', async () => {
  const elsewhere = await listen((_request, response) => response.end());
  const page = await newPage();
  await page.goto(`${issuer}/login?next=${elsewhere.origin.replace('http:', '')}`);
  await logIn(page, password);
  await page.getByText('Signed in to Ledger').waitFor();
  expect(page.url()).toBe(`${issuer}/`);
});

test('the part that makes it a provider has under 40 lines', () => {
  expect(readFileSync(`${EXAMPLE}oauth.js`, 'utf8').split('\n').length).toBeLessThan(40);
});
