import { expect, test } from 'vitest';
import { inspect, launchBrowser, signIn } from '../support/browser.js';
import { FIRST_PARTY, MEMBER, OWNER, SETTINGS } from '../support/fixtures.js';
import { listen } from '../support/server.js';
import { MEMBER_THERE, NEWCOMER, OWNER_THERE, servePair } from '../support/upstream.js';

const { origin } = await listen((_, response) => response.end('The client'));
const APP = { ...FIRST_PARTY, client_id: 'app', client_name: 'Shop', redirect_uris: [`${origin}/callback`] };
const { server, upstream } = await servePair({ signUp: { enabled: true } }, { clients: [...SETTINGS.clients, APP] });
const newPage = await launchBrowser();

const press = (page, name) => page.getByRole('button', { name, exact: true }).click();
const heading = (page, name) => page.getByRole('heading', { name }).waitFor();
const atUpstream = (page) => page.waitForURL(`${upstream.issuer}/**`);
const atClient = async (page) => {
  await page.waitForURL(`${origin}/**`);
  return (await server.redeem(APP, new URL(page.url()).searchParams.get('code'))).status;
};

test('an owner links their account on the way to a client, and every page is accessible', async () => {
  const page = await newPage();
  await page.goto(server.authorizeUrl(APP));
  await inspect(page, 'upstream-login');
  await press(page, 'Continue with Corp');
  await atUpstream(page);
  await signIn(page, OWNER_THERE);
  await heading(page, 'One more step');
  await inspect(page, 'upstream-newcomer');
  await page.getByRole('link', { name: 'Sign in and link' }).click();
  await signIn(page, OWNER);
  await heading(page, 'Link your Corp account?');
  await inspect(page, 'upstream-confirm');
  await press(page, 'Link accounts');
  expect([await atClient(page), page.violations]).toEqual([200, []]);
});

test('a user links and unlinks on their account page', async () => {
  const page = await newPage();
  await page.goto(server.url('/account/security'));
  await signIn(page, MEMBER);
  await press(page, 'Link Corp');
  await atUpstream(page);
  await signIn(page, MEMBER_THERE);
  await press(page, 'Link accounts');
  await page.getByText('The account is linked.').waitFor();
  await inspect(page, 'upstream-security');
  await press(page, 'Unlink Corp');
  await page.getByText('Not linked').waitFor();
  await inspect(page, 'upstream-unlinked');
  expect(page.violations).toEqual([]);
});

test('a newcomer signs up by keyboard alone, without JavaScript', async () => {
  const page = await newPage({ javaScriptEnabled: false });
  await page.goto(server.authorizeUrl(APP));
  const focused = page.locator(':focus', { hasText: 'Continue with Corp' });
  for (let tabs = 0; tabs < 12 && (await focused.count()) === 0; tabs++) await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await atUpstream(page);
  await page.locator('#username:focus').waitFor();
  await page.keyboard.type(NEWCOMER.email);
  await page.keyboard.press('Tab');
  await page.keyboard.type(`${NEWCOMER.password}\n`);
  expect(await atClient(page)).toBe(200);
});

test('the pages for a first password and for signing in again are accessible', async () => {
  const page = await newPage();
  await page.goto(server.url('/account/password'));
  await press(page, 'Continue with Corp');
  await atUpstream(page);
  await signIn(page, NEWCOMER);
  await heading(page, 'Set a password');
  await inspect(page, 'upstream-first-password');
  await page.goto(server.url('/oauth2/login?next=/account/password'));
  await page.getByText('Sign in again').waitFor();
  await inspect(page, 'login-again');
});

test('a provider that has gone down is named on the login page, which still works', async () => {
  const page = await newPage();
  await page.goto(server.authorizeUrl(APP));
  await upstream.stop();
  await server.restart();
  await press(page, 'Continue with Corp');
  await page.getByRole('alert').waitFor();
  await inspect(page, 'upstream-down');
  await signIn(page, OWNER);
  expect(await atClient(page)).toBe(200);
});
