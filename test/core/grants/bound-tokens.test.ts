import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { bearer, createGuard } from '../../../src/guard/index.js';
import { createAgent } from '../../support/agent.js';
import { apiOf, guardedBy, serviceToken } from '../../support/api.js';
import { FIRST_PARTY, INTROSPECTOR, SHOP, SPA, WORKER } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const server = await serve({
  trustedProxies: 1,
  tokens: { bindTo: ['address', 'userAgent'] },
  clients: [SPA, { ...SHOP, bindTo: ['userAgent'] }, { ...FIRST_PARTY, bindTo: [] }, WORKER, INTROSPECTOR],
});
const HOME = '203.0.113.7';
const AWAY = '198.51.100.1';
const from = (address, agent = 'Browser/1') => ({ headers: { 'x-forwarded-for': address, 'user-agent': agent } });
const tokensOf = (client, address = HOME) => server.tokens(client, {}, { agent: createAgent(from(address)) });
const { access_token, refresh_token } = await tokensOf(SPA);

describe.each([{ introspect: false }, { introspect: true }])('at a guard with %j', (options) => {
  const guarded = () => guardedBy(bearer(apiOf(server, options)));

  test('a token works only where the user signed in, and each mismatch has its code', async () => {
    const { outcome } = await guarded();
    expect(await outcome(access_token, from(HOME))).toBe('ok');
    expect(await outcome(access_token, from(AWAY))).toBe('401 address_mismatch');
    expect(await outcome(access_token, from(`${HOME}, ${AWAY}`))).toBe('401 address_mismatch');
    expect(await outcome(access_token, from(HOME, 'Browser/2'))).toBe('401 user_agent_mismatch');
  });

  test("a client's own setting wins, and a service's token is not bound", async () => {
    const { outcome } = await guarded();
    const ofShop = (await tokensOf(SHOP)).access_token;
    expect(await outcome(ofShop, from(AWAY))).toBe('ok');
    expect(await outcome(ofShop, from(HOME, ''))).toBe('401 user_agent_mismatch');
    for (const token of [(await tokensOf(FIRST_PARTY)).access_token, await serviceToken(server, WORKER)]) {
      expect(await outcome(token, from(AWAY, 'Browser/2'))).toBe('ok');
    }
  });
});

test('a refresh from elsewhere does not move the binding', async () => {
  const form = { grant_type: 'refresh_token', refresh_token };
  const { body } = await server.post('/oauth2/token', SPA, form, from(AWAY).headers);
  const { outcome } = await guardedBy(bearer(apiOf(server)));
  expect(await outcome(body.access_token, from(AWAY))).toBe('401 address_mismatch');
  expect(await outcome(body.access_token, from(HOME))).toBe('ok');
});

test('userinfo checks the binding too', async () => {
  const userinfo = ({ headers }) =>
    server.request('/oauth2/userinfo', { headers: { ...headers, authorization: `Bearer ${access_token}` } });
  expect((await userinfo(from(HOME))).status).toBe(200);
  expect(await userinfo(from(AWAY))).toMatchObject({ status: 401, body: { error_description: 'address_mismatch' } });
  expect((await userinfo(from(HOME, 'Browser/2'))).body.error_description).toBe('user_agent_mismatch');
});

test('an address counts in every spelling, an IPv6 /64 is one address, and none is a mismatch', async () => {
  const guard = createGuard([bearer(apiOf(server))]);
  const faultOf = async (token, address) =>
    (await guard({ url: '/', address, headers: { authorization: `Bearer ${token}`, 'user-agent': 'Browser/1' } })).error
      ?.code;
  for (const address of [`${HOME}:4711`, `::ffff:${HOME}`, `[::ffff:${HOME}]:4711`]) {
    expect(await faultOf(access_token, address), address).toBeUndefined();
  }
  expect(await faultOf(access_token, undefined)).toBe('address_mismatch');
  const mobile = (await tokensOf(SPA, '2001:db8:0:1::a')).access_token;
  expect(await faultOf(mobile, '[2001:0DB8:0:1:1:2:3:4]:443')).toBeUndefined();
  expect(await faultOf(mobile, '2001:db8:0:2::a')).toBe('address_mismatch');
});

test('the token does not spell out the address or the user agent', () => {
  expect(JSON.stringify(decodeJwt(access_token).binding)).not.toMatch(/203\.0|Browser/);
});
