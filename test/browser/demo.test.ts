import { expect, test } from 'vitest';
import { inspect, launchBrowser, signIn } from '../support/browser.js';
import { run } from '../support/command.js';
import { serve } from '../support/server.js';

const server = await serve({ clients: [], resources: [], users: [] }, { demo: true });
const account = { email: 'demo@example.com', password: server.demo.password };
const newPage = await launchBrowser();

const click = (page, name) =>
  page
    .getByRole('button', { name, exact: true })
    .or(page.getByRole('link', { name, exact: true }))
    .click();
const step = (page, name) => page.getByRole('listitem').filter({ has: page.getByRole('heading', { name }) });

async function perform(page, button, heading) {
  await Promise.all([page.waitForEvent('load'), click(page, button)]);
  return step(page, heading).innerText();
}

test('a newcomer goes through the demo, and every page on the way is accessible', async () => {
  const page = await newPage();
  await page.goto(server.issuer);
  await inspect(page, 'demo-start');
  await click(page, 'Sign in');
  await page.waitForURL(/login/);
  await inspect(page, 'login');
  await signIn(page, { ...account, password: 'a wrong password' });
  await page.getByRole('alert').waitFor();
  await inspect(page, 'login-error');
  await signIn(page, account);
  await page.waitForURL(/consent/);
  await inspect(page, 'consent');
  await click(page, 'Allow');

  expect(await page.getByRole('status').innerText()).toContain('Hello, demo@example.com');
  expect(await step(page, 'Decoded token').innerText()).toContain('"typ": "at+jwt"');
  for (const [name, expected] of [
    ['API call', '"greeting"'],
    ['Decoded token', '"keys"'],
  ]) {
    const curl = run('sh', ['-c', await step(page, name).locator('.command').innerText()]);
    await curl.exited;
    expect(curl.stdout).toContain(expected);
  }
  expect(await perform(page, 'Refresh', 'Refresh')).toMatch(/curl .*grant_type=refresh_token.*HTTP 200/s);
  expect(await perform(page, 'Introspect', 'Introspection')).toMatch(/curl .*"active": true/s);
  expect(await perform(page, 'Revoke', 'Revocation')).toMatch(/curl .*"active": false/s);
  await inspect(page, 'demo-done');
  expect(await perform(page, 'Refresh', 'Refresh')).toContain('invalid_grant');

  await page.goto(server.url('/account/apps'));
  await inspect(page, 'account');
  await click(page, 'Remove Demo app');
  await page.getByText('No app is connected').waitFor();
  await inspect(page, 'account-empty');
  await page.goto(server.url('/oauth2/logout', { client_id: 'demo-app' }));
  await inspect(page, 'logout');
  await click(page, 'Sign out');
  await page.getByText('You are signed out').waitFor();
  await inspect(page, 'signed-out');
  await page.goto(server.url('/oauth2/authorize', { client_id: 'demo-app', redirect_uri: 'https://other.example' }));
  await inspect(page, 'error');
  expect(page.violations).toEqual([]);
});

test('the demo works by keyboard and without JavaScript, and shows a denial', async () => {
  const page = await newPage({ javaScriptEnabled: false });
  await page.goto(server.url('/demo/start'));
  await page.locator('#password:focus').waitFor();
  await page.keyboard.type(account.password);
  await page.keyboard.press('Enter');
  await page.getByRole('button', { name: 'Deny' }).press('Enter');
  expect(await page.getByRole('alert').innerText()).toContain('access_denied');
});
