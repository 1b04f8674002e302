import { randomBytes } from 'node:crypto';
import { SignJWT } from 'jose';
import { describe, expect, test, vi } from 'vitest';
import { apiKey, authenticate, basic, bearer, requireRole, requireScope } from '../../src/guard/index.js';
import { apiBehind, apiOf, guardedBy, oneSecond, serviceToken } from '../support/api.js';
import { API, INTROSPECTOR, MEMBER, OWNER, REPORTS, SETTINGS, SHOP, WORKER } from '../support/fixtures.js';
import { times } from '../support/protocol.js';
import { embed, serve } from '../support/server.js';

const server = await embed((app, oauth) => app.use(oauth.routes()), {
  path: '/auth',
  resources: SETTINGS.resources.map((resource) => ({ ...resource, introspectors: [INTROSPECTOR.client_id] })),
});
const api = apiOf(server);
const tokens = await server.tokens(SHOP);
const password = (identity, secret, address = '203.0.113.1') => [
  undefined,
  {
    headers: {
      authorization: `basic ${Buffer.from(`${identity}:${secret}`).toString('base64')}`,
      'x-forwarded-for': address,
    },
  },
];

describe('by introspection', async () => {
  const { call, outcome } = await guardedBy(bearer({ ...api, introspect: true }));

  test('a user and a service are the same as by local verification', async () => {
    const local = await guardedBy(bearer(api));
    for (const token of [tokens.access_token, await serviceToken(server, WORKER)]) {
      const { details, ...user } = (await local.call(token)).body;
      expect(user.id).toBe(details.sub);
      expect((await call(token)).body).toEqual({ ...user, details: expect.objectContaining({ jti: details.jti }) });
    }
  });

  test("an ID token, a refresh token, another API's token and nonsense are refused", async () => {
    const forReports = await serviceToken(server, WORKER, { resource: REPORTS });
    for (const token of [tokens.id_token, tokens.refresh_token, forReports, '', 'a b', 'a.b.c', '....', '\u00e9']) {
      expect(await outcome(token)).toBe('401 token_inactive');
    }
    const client = { id: SHOP.client_id, secret: SHOP.client_secret };
    const asOwner = await guardedBy(bearer({ ...api, client, introspect: true }));
    expect(await asOwner.outcome(tokens.refresh_token)).toBe('401 token_inactive');
  });

  test('a revoked token is refused after one second', async () => {
    const token = await serviceToken(server, WORKER);
    expect(await outcome(token)).toBe('ok');
    await server.revoke(WORKER, token);
    await oneSecond();
    expect(await outcome(token)).toBe('401 token_inactive');
  });

  test("a wrong client secret is the API's fault: 503, and the app hears why", async () => {
    const client = { ...api.client, secret: 'mistyped-secret' };
    const broken = await guardedBy(bearer({ ...api, client, introspect: true }));
    expect(await broken.outcome(tokens.access_token)).toBe('503 issuer_unavailable');
    expect(broken.errors[0].message).toMatch(/introspect answered 401: client authentication failed$/);
  });

  test('an expired token gets its header, encrypted or not, and an outage is 503', async () => {
    const encryptionKey = randomBytes(32).toString('hex');
    const [billing, reports] = SETTINGS.resources.map((each) => ({ ...each, introspectors: [api.client.id] }));
    const brief = await serve({ tokens: { accessTtl: '1s' }, resources: [billing, { ...reports, encryptionKey }] });
    for (const resource of [API, REPORTS]) {
      const guarded = await guardedBy(bearer(apiOf(brief, { audience: resource, introspect: true, encryptionKey })));
      const token = await serviceToken(brief, WORKER, { resource });
      await vi.waitFor(async () => expect((await guarded.call(token)).headers.get('token-expired')).toBe('1'), 20_000);
    }
    const token = await serviceToken(brief, WORKER);
    await brief.stop();
    const { status, headers } = await (await guardedBy(bearer(apiOf(brief, { introspect: true })))).call(token);
    expect([status, headers.get('retry-after'), headers.has('www-authenticate')]).toEqual([503, '5', false]);
  });
});

describe('basic', () => {
  test("gives the source's user, with the scopes of the adapter", async () => {
    const guard = authenticate([basic(server.oauth.userSource, { realm: 'Billing', scopes: ['read'] })]);
    const { call, outcome } = await apiBehind(guard, requireScope('read'), requireRole('admin'));
    expect((await call(...password(OWNER.email, OWNER.password))).body).toMatchObject({ id: OWNER.id });
    expect(await outcome(...password(MEMBER.email, MEMBER.password))).toBe('403 role_missing');
    for (const wrong of [
      [OWNER.email, 'wrong'],
      ['nobody', 'wrong'],
      [OWNER.email, ''],
      ['\0', 'a'],
    ]) {
      expect(await outcome(...password(...wrong))).toBe('401 wrong_credentials');
    }
    expect((await call()).headers.get('www-authenticate')).toBe('Basic realm="Billing", charset="UTF-8"');
  });

  const source = {
    checkPassword: async (identity, given) => (given === 'a:b' ? { id: 7, active: identity !== 'former' } : null),
  };

  test('tells only someone with the password that an account is inactive', async () => {
    const { outcome } = await guardedBy(basic(source));
    expect(await outcome(...password('former', 'a:b'))).toBe('401 account_inactive');
    expect(await outcome(...password('former', 'wrong'))).toBe('401 wrong_credentials');
  });

  test('stops guesses by account and by address, and never counts a right password', async () => {
    const { call, outcome } = await guardedBy(basic(source));
    expect(new Set(await times(60, () => outcome(...password('ada', 'a:b'))))).toEqual(new Set(['ok']));
    const guesses = await times(15, (index) => outcome(...password(index % 2 ? 'ada' : ' ADA', `guess ${index}`)));
    expect(guesses.filter((each) => each === '429 banned')).toHaveLength(5);
    expect(Number((await call(...password('ada', 'a:b'))).headers.get('retry-after'))).toBeGreaterThan(0);
    expect(await outcome(...password('ada', 'a:b', '203.0.113.2'))).toBe('ok');

    await times(50, (index) => outcome(...password(`user ${index}`, 'guess', `2001:db8::${index}`)));
    expect(await outcome(...password('grace', 'a:b', '203.0.113.9, 2001:db8::ffff'))).toBe('429 banned');
  });
});

test.each(['as listed', 'reversed'])('several adapters share the Authorization header, %s', async (order) => {
  const secret = randomBytes(32);
  const adapters = [
    bearer(api),
    bearer({ ...api, audience: REPORTS }),
    bearer({ issuer: 'legacy', audience: API, secret }),
    apiKey({ ...api, header: 'Authorization' }),
    basic(server.oauth.userSource),
  ];
  const { call, outcome } = await guardedBy(order === 'reversed' ? adapters.reverse() : adapters, { optional: true });
  const signedBy = (iss) =>
    new SignJWT({ iss, aud: API, sub: 'old' })
      .setProtectedHeader({ alg: 'HS256', typ: 'at+jwt' })
      .setExpirationTime('1h')
      .sign(secret);
  const { key } = await server.oauth.apiKeys.create(MEMBER.id, { scopes: 'invoices:read' });

  expect((await call(tokens.access_token)).body.id).toBe(OWNER.id);
  expect((await call(await serviceToken(server, WORKER, { resource: REPORTS }))).body.id).toBe('worker');
  expect((await call(await signedBy('legacy'))).body.id).toBe('old');
  expect((await call(key)).body.id).toBe(MEMBER.id);
  expect((await call(...password(OWNER.email, OWNER.password))).body.id).toBe(OWNER.id);
  expect(await outcome(await signedBy('stranger'))).toBe('401 token_foreign');
  expect(await outcome(await signedBy(server.issuer))).toBe('401 token_invalid');
});

test('a token counts only in the Authorization header', async () => {
  const { outcome } = await guardedBy(bearer(api));
  expect(await outcome(undefined, { path: `/?access_token=${tokens.access_token}` })).toBe('401 credentials_missing');
});
