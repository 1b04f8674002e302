import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { inspect, keyboardOf, launchBrowser, signIn } from '../support/browser.js';
import { enrolled, newUser, seedOn, totpCode } from '../support/factors.js';
import { FIRST_PARTY, INTROSPECTOR } from '../support/fixtures.js';
import { listen, serve } from '../support/server.js';

const { origin } = await listen((_request, response) => response.end('The app'));
const APP = { ...FIRST_PARTY, client_name: 'Bank', redirect_uris: [`${origin}/callback`] };
const server = await serve({ clients: [APP, INTROSPECTOR] });
const causes = [];
server.events.on('request.refused', ({ cause }) => causes.push(cause));
const newPage = await launchBrowser();

const press = (page, name) => page.getByRole('button', { name }).click();
const follow = (page, name) => page.getByRole('link', { name }).click();
const reach = (page, name) => page.getByRole('heading', { name, level: 1 }).waitFor();

async function claimsAtApp(page) {
  await page.waitForURL(`${origin}/**`);
  expect(page.violations).toEqual([]);
  return decodeJwt((await server.redeem(APP, new URL(page.url()).searchParams.get('code'))).body.id_token);
}

/** A page with a virtual authenticator. It answers autofill at once, so a test of anything else switches that off. */
async function withAuthenticator({ autofill = false, credential } = {}) {
  const page = await newPage();
  if (!autofill)
    await page.addInitScript(
      'if (window.PublicKeyCredential) PublicKeyCredential.isConditionalMediationAvailable = undefined',
    );
  const cdp = await page.context().newCDPSession(page);
  await cdp.send('WebAuthn.enable');
  const device = await cdp.send('WebAuthn.addVirtualAuthenticator', {
    options: {
      protocol: 'ctap2',
      transport: 'internal',
      hasResidentKey: true,
      hasUserVerification: true,
      isUserVerified: true,
    },
  });
  if (credential) await cdp.send('WebAuthn.addCredential', { ...device, credential });
  return Object.assign(page, {
    credential: async () => (await cdp.send('WebAuthn.getCredentials', device)).credentials[0],
  });
}

/** Sets up a passkey during a sign-in. */
async function withPasskey(look = async () => {}) {
  const [page, user] = [await withAuthenticator(), await newUser(server)];
  await page.goto(server.authorizeUrl(APP, { acr_values: 'mfa' }));
  await look(page, 'factors-login');
  await signIn(page, user);
  await reach(page, 'Protect your account');
  await look(page, 'factors-enrol');
  await page.getByLabel('Name of the passkey').fill('Work laptop');
  await press(page, 'Create a passkey');
  await reach(page, 'Save your recovery codes');
  await look(page, 'factors-codes');
  await follow(page, 'I have saved them');
  const claims = await claimsAtApp(page);
  await page.context().clearCookies();
  return { page, user, claims };
}

test('a passkey is made on the way to the client, and then signs in by the button and by autofill', async () => {
  const { page, user, claims } = await withPasskey(inspect);
  expect(claims.amr).toEqual(['pwd', 'hwk', 'user', 'mfa']);
  await page.goto(server.authorizeUrl(APP));
  await press(page, 'Use a passkey');
  expect(await claimsAtApp(page)).toMatchObject({ sub: user.id, amr: ['hwk', 'user', 'mfa'] });

  const other = await withAuthenticator({ autofill: true, credential: await page.credential() });
  await other.goto(server.authorizeUrl(APP), { waitUntil: 'commit' });
  expect(await claimsAtApp(other)).toMatchObject({ sub: user.id, acr: 'mfa' });
});

test('a device without a passkey says so, and the password still works while autofill waits', async () => {
  const [page, user] = [await withAuthenticator({ autofill: true }), await newUser(server)];
  await page.goto(server.authorizeUrl(APP));
  await press(page, 'Use a passkey');
  await page.getByRole('alert').getByText('Your browser gave no passkey').waitFor();
  await inspect(page, 'factors-login-failed');
  await signIn(page, user);
  expect((await claimsAtApp(page)).acr).toBe('sfa');
});

test('an assertion that is sent again is refused', async () => {
  const { page } = await withPasskey();
  await page.goto(server.url('/oauth2/login'));
  const sent = page.waitForRequest((request) => request.method() === 'POST');
  await press(page, 'Use a passkey');
  const credential = new URLSearchParams((await sent).postData()).get('credential');
  await page.waitForURL('**/account');
  // As for a synced passkey, whose counter would not give the replay away.
  await server.sql('update grantry.passkeys set sign_count = 0');
  await page.goto(server.url('/oauth2/login'));
  await page
    .locator('[name=credential]')
    .evaluate((field, value) => Object.assign(field, { value }).form.submit(), credential);
  await page.getByText('That passkey did not work').waitFor();
  expect(causes.at(-1)).toContain('used before');
});

test("after a password the user's own passkey is taken, and another user's is not", async () => {
  const [owner, { page }] = [await withPasskey(), await withPasskey()];
  await page.addInitScript(() => {
    const get = navigator.credentials.get.bind(navigator.credentials);
    navigator.credentials.get = ({ publicKey }) => get({ publicKey: { ...publicKey, allowCredentials: [] } });
  });
  for (const each of [page, owner.page]) {
    await each.goto(server.authorizeUrl(APP));
    await signIn(each, owner.user);
    await reach(each, 'Confirm that it is you');
    await press(each, 'Use a passkey');
  }
  await page.getByText('did not work for this account').waitFor();
  expect(causes.at(-1)).toContain("another user's");
  expect((await claimsAtApp(owner.page)).amr).toEqual(['pwd', 'hwk', 'user', 'mfa']);
});

test('factors are managed in the account, and every page is accessible', async () => {
  const [page, { user, codes }] = [await withAuthenticator(), await enrolled(server)];
  const security = () => reach(page, 'Sign-in and security');
  await page.goto(server.url('/account/security/passkey'));
  await signIn(page, user);
  await follow(page, 'Use a recovery code');
  await page.getByLabel('Recovery code').fill('wrong');
  await press(page, 'Continue');
  await page.getByRole('alert').waitFor();
  await inspect(page, 'factors-recover');
  await page.getByLabel('Recovery code').fill(codes[0]);
  await press(page, 'Continue');
  await reach(page, 'Add a passkey');
  await inspect(page, 'factors-add-passkey');
  await press(page, 'Create a passkey');
  await follow(page, 'Add a passkey');
  await press(page, 'Create a passkey');
  await page.getByText('This device already has a passkey').waitFor();
  await follow(page, 'Cancel');
  await follow(page, 'Manage Passkey');
  await page.getByLabel('Name of the passkey').fill('Phone');
  await inspect(page, 'factors-manage');
  await press(page, 'Save the name');
  await page.getByRole('link', { name: 'Manage Phone' }).waitFor();
  await inspect(page, 'factors-security');
  await follow(page, 'Make new codes');
  await reach(page, 'Make new codes');
  await inspect(page, 'factors-renew');
  await press(page, 'Make new codes');
  await reach(page, 'Save your recovery codes');
  await inspect(page, 'factors-account-codes');

  await page.goto(server.authorizeUrl(APP, { prompt: 'login' }));
  await signIn(page, user);
  await reach(page, 'Confirm that it is you');
  await inspect(page, 'factors-challenge');
  await press(page, 'Use a passkey');
  await claimsAtApp(page);
  await page.goto(server.url('/account/security'));
  await follow(page, 'Manage Authenticator app');
  await press(page, 'Remove this app');
  await security();
  await follow(page, 'Set up an authenticator app');
  await reach(page, 'Set up an authenticator app');
  await inspect(page, 'factors-account-totp');
  expect([page.violations, (await server.perform('users show', { user: user.id })).factors]).toEqual([[], ['passkey']]);
});

test('the page with the QR code is accessible during a sign-in', async () => {
  const page = await newPage();
  await page.goto(server.authorizeUrl(APP, { acr_values: 'mfa' }));
  await signIn(page, await newUser(server));
  await follow(page, 'Use an authenticator app');
  await page.getByRole('img', { name: 'QR code' }).waitFor();
  await inspect(page, 'factors-totp');
  expect(page.violations).toEqual([]);
});

test('an app is set up and used with the keyboard alone and without JavaScript', async () => {
  const [page, user] = [await newPage({ javaScriptEnabled: false }), await newUser(server)];
  const [keys, code] = [keyboardOf(page), 'Code from your authenticator app'];
  async function givePassword() {
    await page.goto(server.authorizeUrl(APP, { acr_values: 'mfa' }));
    await keys.signIn(user);
  }

  await givePassword();
  await page.getByText('Passkeys need JavaScript').waitFor();
  await keys.follow('Use an authenticator app');
  const seed = seedOn({ html: await page.content() });
  await keys.submit(code, totpCode(seed));
  await keys.follow('I have saved them');
  expect((await claimsAtApp(page)).acr).toBe('mfa');
  await page.context().clearCookies();
  await givePassword();
  await keys.submit(code, totpCode(seed, 1));
  expect((await claimsAtApp(page)).amr).toEqual(['pwd', 'otp', 'mfa']);
});
