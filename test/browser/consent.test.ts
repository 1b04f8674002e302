import { expect, test } from 'vitest';
import { inspect, launchBrowser, signIn } from '../support/browser.js';
import { INTROSPECTOR, OWNER, SHOP } from '../support/fixtures.js';
import { listen, serve } from '../support/server.js';

const app = await listen((_request, response) => response.end('Back at the app'));
const client = { ...SHOP, redirect_uris: [`${app.origin}/callback`], optionalScopes: ['email', 'invoices:write'] };
const server = await serve({ clients: [client, INTROSPECTOR] });
const newPage = await launchBrowser();

test('a user unticks a scope, and the client gets the rest', async () => {
  const page = await newPage();
  await page.goto(server.authorizeUrl(client, { scope: 'openid email invoices:read invoices:write' }));
  await signIn(page, OWNER);
  await page.getByLabel('Change your invoices').press('Space');
  await inspect(page, 'consent-optional');
  await page.getByRole('button', { name: 'Allow' }).press('Enter');
  await page.getByText('Back at the app').waitFor();
  const { body } = await server.redeem(client, new URL(page.url()).searchParams.get('code'));
  expect(body.scope).toBe('openid email invoices:read');
});
