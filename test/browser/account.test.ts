import { readFile } from 'node:fs/promises';
import { expect, test } from 'vitest';
import { atAccount, newUser } from '../support/account.js';
import { inspect, keyboardOf, launchBrowser, signIn } from '../support/browser.js';
import { FIRST_PARTY, INTROSPECTOR, SHOP } from '../support/fixtures.js';
import { serve } from '../support/server.js';

const server = await serve({ account: { apiKeys: { scopes: 'invoices:read invoices:write' } } });
const newPage = await launchBrowser();

test('a user goes through their account, and every page is accessible', { timeout: 120_000 }, async () => {
  const user = await newUser(server, { email: 'someone@example.com' });
  const phone = await atAccount(server, user, { 'user-agent': 'Mozilla/5.0 (iPhone) Safari/604.1' });
  for (const client of [SHOP, FIRST_PARTY]) await phone.tokens(client);
  const page = await newPage();
  const press = (name) => page.getByRole('button', { name }).click();
  const goTo = (name) => page.getByRole('navigation').getByRole('link', { name }).click();
  const see = async (text, name) =>
    page
      .getByText(text)
      .first()
      .waitFor()
      .then(() => name && inspect(page, name));

  await page.goto(server.url('/account'));
  await signIn(page, user);
  await see('2 apps can use your account', 'account-home');
  await goTo('Profile');
  await page.getByLabel('Name').fill('Some One');
  await press('Save name');
  await see('Your name is saved', 'account-profile');
  await goTo('Connected apps');
  await see('See your invoices', 'account-apps');
  await goTo('Sessions');
  await see('Safari on iPhone', 'account-sessions');
  await press('Sign out Safari on iPhone');
  await see('That session is signed out');

  await goTo('Sign-in and security');
  await see('You can sign in with a password', 'account-security');
  await page.getByRole('link', { name: 'Change password' }).click();
  await page.getByLabel('Current password').fill('a guess');
  await page.getByLabel('New password').fill('a kite above the estuary');
  await press('Save password');
  await see('not your current password', 'account-password');

  await goTo('API keys');
  await page.getByLabel('Name').fill('Nightly export');
  await page.getByLabel('See your invoices').check();
  await press('Create key');
  await see('It is not shown again', 'account-keys');
  expect((await server.introspect(INTROSPECTOR, await page.locator('#secret').innerText())).sub).toBe(user.id);
  await goTo('Recent activity');
  await see('Nightly export was created', 'account-activity');

  await goTo('Your data');
  await see('Download your data', 'account-data');
  const [download] = await Promise.all([page.waitForEvent('download'), press('Download')]);
  expect(JSON.parse(await readFile(await download.path(), 'utf8')).profile.name).toBe('Some One');
  await page.getByLabel('To confirm').fill(user.email);
  await press('Delete my account');
  await see('Your account is deleted', 'account-deleted');
  expect(page.violations).toEqual([]);
});

test('a password is changed by keyboard alone, without JavaScript', async () => {
  const user = await newUser(server);
  const page = await newPage({ javaScriptEnabled: false });
  const keys = keyboardOf(page);
  await page.goto(server.url('/account/security'));
  await keys.signIn(user);
  await keys.follow('Change password');
  await keys.type('Current password', user.password);
  await keys.submit('New password', 'a kite above the estuary');
  expect(await page.getByRole('status').innerText()).toContain('Your password is saved');
});
