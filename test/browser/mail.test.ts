import { expect, test } from 'vitest';
import { inspect, launchBrowser, signIn } from '../support/browser.js';
import { FIRST_PARTY, INTROSPECTOR, MEMBER, OWNER } from '../support/fixtures.js';
import { NEW_PASSWORD, serveWithMail } from '../support/mail.js';
import { listen } from '../support/server.js';

const { origin } = await listen((_request, response) => response.end('The client'));
const client = { ...FIRST_PARTY, client_name: 'Shop', redirect_uris: [`${origin}/callback`] };
const { server, smtp } = await serveWithMail({ clients: [client, INTROSPECTOR], signUp: { enabled: true } });
const newPage = await launchBrowser();

const follow = (page, name) => page.getByRole('link', { name }).click();
const press = (page, name) => page.getByRole('button', { name, exact: true }).click();

async function see(page, heading, picture) {
  await page.getByRole('heading', { name: heading }).waitFor();
  await inspect(page, `mail-${picture}`);
}

test('a user resets their password and ends at the client, and no Referer carries the link', async () => {
  const page = await newPage();
  const referers = [];
  page.on('request', (request) => referers.push(request.allHeaders().then(({ referer }) => referer)));
  await page.goto(server.authorizeUrl(client));
  await see(page, 'Sign in', 'login');
  await follow(page, 'Forgot your password?');
  await see(page, 'Reset your password', 'reset');
  await page.getByLabel('Email address').fill(OWNER.email);
  await press(page, 'Send the link');
  await see(page, 'Check your mail', 'sent');

  const { html, link } = await smtp.next(OWNER.email);
  const reader = await newPage();
  await reader.setContent(html);
  await see(reader, 'Reset your Grantry password', 'letter');
  await page.goto(link);
  await page.getByLabel('New password').fill('password1');
  await press(page, 'Save and sign in');
  await page.getByRole('alert').waitFor();
  await see(page, 'Choose a new password', 'choose');
  await page.getByLabel('New password').fill(NEW_PASSWORD);
  await press(page, 'Save and sign in');
  await page.waitForURL(/callback\?code=/);
  await page.goto(link);
  await see(page, 'This link no longer works', 'expired');
  expect((await Promise.all(referers)).join()).not.toContain('token=');
  expect(page.violations).toEqual([]);
});

test('a newcomer signs up, opens the link in another browser, and is offered the client', async () => {
  const [page, phone] = [await newPage(), await newPage()];
  await page.goto(server.authorizeUrl(client));
  await follow(page, 'Create an account');
  await see(page, 'Create an account', 'sign-up');
  await page.getByLabel('Email address').fill('new@example.com');
  await press(page, 'Send the link');
  await phone.goto((await smtp.next('new@example.com')).link);
  await see(phone, 'Set up your account', 'set-up');
  await phone.getByLabel('Password').fill(NEW_PASSWORD);
  await press(phone, 'Create account');
  await see(phone, 'You are all set', 'ready');
  await follow(phone, 'Return to Shop');
  await phone.waitForURL(`${origin}/`);
});

test('sign-up works by keyboard alone, without JavaScript', async () => {
  const page = await newPage({ javaScriptEnabled: false });
  async function type(field, text, key) {
    await page.locator(`#${field}:focus`).waitFor();
    await page.keyboard.type(text);
    await page.keyboard.press(key);
  }
  await page.goto(server.authorizeUrl(client, { prompt: 'create' }));
  await type('email', 'keys@example.com', 'Enter');
  await page.getByRole('heading', { name: 'Check your mail' }).waitFor();
  await page.goto((await smtp.next('keys@example.com')).link);
  await type('name', 'Key Board', 'Tab');
  await type('password', NEW_PASSWORD, 'Enter');
  await page.waitForURL(/callback\?code=/);
  expect((await server.perform('users show', { user: 'keys@example.com' })).name).toBe('Key Board');
});

test('a user verifies their address and changes it, and an invited one cannot use that link', async () => {
  const [page, invited] = [await newPage(), await newPage()];
  await page.goto(server.url('/account/profile'));
  await signIn(page, MEMBER);
  await press(page, 'Verify');
  await page.getByText('A link is on its way').waitFor();
  await see(page, 'Email address', 'profile');
  await page.goto((await smtp.next(MEMBER.email)).link);
  await press(page, 'Confirm');
  await follow(page, 'Change address');
  await see(page, 'Change your email address', 'change');
  await page.getByLabel('New email address').fill('moved@example.com');
  await press(page, 'Send the link');
  const { link } = await smtp.next('moved@example.com');

  await server.perform('users invite', { email: 'invited@example.com' });
  await invited.goto((await smtp.next('invited@example.com')).link);
  await invited.getByLabel('Password').fill(NEW_PASSWORD);
  await press(invited, 'Create account');
  await invited.getByRole('heading', { name: 'You are all set' }).waitFor();
  await invited.goto(link);
  await see(invited, 'This link is for another account', 'other-account');

  await page.goto(link);
  await see(page, 'Confirm your email address', 'confirm');
  await press(page, 'Confirm');
  await page.getByText('Your email address is changed.').waitFor();
  expect((await server.perform('users show', { user: MEMBER.id })).email).toBe('moved@example.com');
});

test('the pages for adding an address, and for one that is taken, are accessible', async () => {
  const user = { username: 'nameless', password: NEW_PASSWORD };
  await server.perform('users create', user);
  const page = await newPage();
  await page.goto(server.url('/account/email'));
  await signIn(page, { ...user, email: user.username });
  await see(page, 'Add an email address', 'add');
  await server.perform('users create', { email: 'taken@example.com', password: NEW_PASSWORD });
  await page.locator('#email').fill('taken@example.com');
  await press(page, 'Send the link');
  await page.goto((await smtp.next('taken@example.com')).link);
  await press(page, 'Confirm');
  await see(page, 'This address is in use', 'taken');
});
