import { expect, test } from 'vitest';
import { describeDevice } from '../../../src/features/account/sessions.js';
import { inEnglish } from '../../../src/platform/i18n/phrase.js';
import { atAccount, newUser } from '../../support/account.js';
import { FIRST_PARTY, SETTINGS, SHOP, TV } from '../../support/fixtures.js';
import { listen, serve } from '../../support/server.js';

const logouts = [];
const receiver = await listen((request, response) =>
  request.resume().on('end', () => response.end(String(logouts.push(request.url)))),
);
const WIKI = { ...SHOP, client_id: 'wiki', backchannel_logout_uri: `${receiver.origin}/logout` };
const server = await serve({ clients: [...SETTINGS.clients, WIKI, TV], privateNetworks: ['127.0.0.1'] });

const FIREFOX = 'Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0';
const works = async ({ access_token }) => (await server.userinfo(access_token)).status === 200;
const idOf = async ({ user }, search) => (await server.perform('sessions list', { user: user.id, search })).items[0].id;

async function twoBrowsers() {
  const user = await newUser(server);
  logouts.length = 0;
  return [await atAccount(server, user), await atAccount(server, user, { 'user-agent': FIREFOX })];
}

test('ending a session ends its tokens and tells its clients, and leaves the rest', async () => {
  const [here, there] = await twoBrowsers();
  const [kept, lost] = [await here.tokens(WIKI), await there.tokens(WIKI)];
  expect((await here.open('/sessions')).text).toMatch(/This browser.*Firefox on Linux.*127\.0\.0\.1.*Last used now/);

  expect((await here.post('/sessions', { id: await idOf(there, 'firefox') })).text).toContain('is signed out');
  expect([await here.isSignedIn(), await works(kept)]).toEqual([true, true]);
  expect([await there.isSignedIn(), await works(lost)]).toEqual([false, false]);
  expect((await server.refresh(WIKI, lost.refresh_token)).body.error).toBe('invalid_grant');
  await expect.poll(() => logouts).toEqual(['/logout']);
});

test('ending all others reaches tokens from before a second sign-in, and a device that was approved there', async () => {
  const [here, there] = await twoBrowsers();
  const [kept, early] = [await here.tokens(SHOP), await there.tokens(SHOP)];
  const later = await there.tokens(FIRST_PARTY, { prompt: 'login' });
  const device = await server.startDevice(TV);
  const consent = await there.agent.submit(await there.agent.visit(device.verification_uri_complete), {
    decision: 'allow',
  });
  await there.agent.submit(consent, { decision: 'allow' });
  const tokens = [kept, early, later, (await server.poll(TV, device)).body];
  expect(await Promise.all(tokens.map(works))).toEqual([true, true, true, true]);

  await here.post('/sessions', { others: 'all' });
  expect(await Promise.all(tokens.map(works))).toEqual([true, false, false, false]);
});

test("the operation ends a session's tokens too, and a logout does not", async () => {
  const [here, there] = await twoBrowsers();
  const [kept, lost] = [await here.tokens(SHOP), await there.tokens(SHOP)];
  await server.perform('sessions revoke', { id: await idOf(there, 'firefox') });
  await here.agent.submit(await here.agent.visit(server.url('/oauth2/logout')));
  expect([await here.isSignedIn(), await works(lost)]).toEqual([false, false]);
  expect((await server.refresh(SHOP, kept.refresh_token)).status).toBe(200);
});

test("nobody ends another user's session or app by its id", async () => {
  const [mine, theirs] = [
    await atAccount(server, await newUser(server)),
    await atAccount(server, await newUser(server)),
  ];
  const tokens = await theirs.tokens(SHOP);
  const as = { user: theirs.user.id, subject: theirs.user.id };
  expect((await mine.post('/sessions', { ...as, id: await idOf(theirs) })).status).toBe(404);
  expect((await mine.post('/apps', { ...as, client_id: 'shop' })).status).toBe(404);
  await mine.post('/sessions', { ...as, others: 'all' });
  expect([await theirs.isSignedIn(), await works(tokens)]).toEqual([true, true]);
});

test('a new password ends the other sessions, a copy of this one and all tokens', async () => {
  const [here, there] = await twoBrowsers();
  const tokens = [await here.tokens(WIKI), await there.tokens(WIKI)];
  const cookie = [...here.agent.cookies].map((pair) => pair.join('=')).join('; ');
  const password = 'a kite above the estuary';
  expect((await here.post('/password', { current: here.user.password, password })).text).toContain('password is saved');

  expect([await here.isSignedIn(), await there.isSignedIn()]).toEqual([true, false]);
  expect((await server.request('/account', { headers: { cookie } })).status).toBe(303);
  expect(await Promise.all(tokens.map(works))).toEqual([false, false]);
  await expect.poll(() => logouts).toEqual(['/logout']);
  expect(await (await atAccount(server, here.user)).isSignedIn()).toBe(false);
  expect(await (await atAccount(server, { ...here.user, password })).isSignedIn()).toBe(true);
});

test('a trusted client is among the connected apps while it holds tokens, and can be removed', async () => {
  const [here] = await twoBrowsers();
  const tokens = await here.tokens(FIRST_PARTY);
  expect((await here.open('/apps')).text).toMatch(/first-party.*See your invoices.*without asking/);
  expect((await here.post('/apps', { client_id: 'first-party' })).text).toContain('No app is connected');
  expect(await works(tokens)).toBe(false);
});

const WEBKIT = 'AppleWebKit/537.36 (KHTML, like Gecko)';
test.each([
  [`Mozilla/5.0 (Windows NT 10.0) ${WEBKIT} Chrome/140.0 Safari/537.36 Edg/140.0`, 'Edge on Windows'],
  [`Mozilla/5.0 (Linux; Android 10; K) ${WEBKIT} Chrome/140.0 Mobile Safari/537.36`, 'Chrome on Android'],
  [`Mozilla/5.0 (iPhone; CPU iPhone OS 18_0 like Mac OS X) ${WEBKIT} FxiOS/140.0 Safari/604.1`, 'Firefox on iPhone'],
  [`Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) ${WEBKIT} Version/18.0 Safari/605.1`, 'Safari on macOS'],
  ['Mozilla/5.0 (X11; CrOS x86_64)', 'A browser on ChromeOS'],
  ['This browser, trust it', 'An unknown device'],
  ['Trust this one/1.0 (Windows NT 10.0)', 'A browser on Windows'],
  ['', 'An unknown device'],
])('the user agent %s is shown as %s', (userAgent, words) => {
  expect(inEnglish(describeDevice(userAgent))).toBe(words);
});
