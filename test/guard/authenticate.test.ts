import Router from '@koa/router';
import { describe, expect, test } from 'vitest';
import { authenticate, createGuard, GuardError, requireRole, requireScope } from '../../src/guard/index.js';
import { apiBehind, guardedBy, outcomeOf } from '../support/api.js';
import { listen } from '../support/server.js';

const CALLERS = {
  admin: { id: 'admin', roles: ['admin', 'staff'], scopes: ['read', 'write'], details: { team: { name: 'a' } } },
  reader: { id: 'reader', roles: ['staff'], scopes: ['read'] },
  sloppy: { id: 'sloppy', roles: 'administrator' },
};
const badge = {
  challenge: 'Badge',
  authenticate({ header }) {
    const name = header('X-Badge');
    if (name === 'unpaid') throw new GuardError(402, 'unpaid', 'Pay first.', { headers: { Link: '</pay>' } });
    if (name && !CALLERS[name]) throw new GuardError(401, 'badge_unknown', `No badge "${name}"\r\n.`);
    return CALLERS[name];
  },
};
const as = (name, path) => [undefined, { path, headers: { 'x-badge': name } }];

describe("an app's own adapter", () => {
  test('needs to give only an id, and its refusals keep their status, code and headers', async () => {
    const { call } = await guardedBy([badge, { authenticate: () => ({ id: 'guest' }) }]);
    expect((await call()).body).toEqual({ id: 'guest', identity: 'guest', roles: [], scopes: [], details: {} });
    const { status, headers, body } = await call(...as('unpaid'));
    expect([status, headers.get('link'), headers.get('cache-control')]).toEqual([402, '</pay>', 'no-store']);
    expect(body).toEqual({ error: 'access_denied', error_description: 'Pay first.', code: 'unpaid' });
  });

  test('cannot break the challenge with its message', async () => {
    const { call } = await guardedBy([{ ...badge, challenge: 'Bearer' }, badge]);
    expect((await call(...as('x'))).headers.get('www-authenticate')).toBe(
      'Bearer error="invalid_token", error_description="No badge ?x???.", Badge',
    );
  });

  test('lets nobody through when it throws or answers nonsense', async () => {
    const { call, errors } = await guardedBy([badge, { authenticate: () => Promise.reject(new Error('broken')) }]);
    expect([(await call()).status, (await call(...as('sloppy'))).status]).toEqual([500, 500]);
    expect(errors.map(({ message }) => message)).toEqual(['broken', expect.stringContaining('lists for roles')]);
  });
});

test('on one route, it asks for every scope and role, and leaves other routes alone', async () => {
  const pass = (_ctx, next) => next();
  const router = new Router()
    .get('/scopes', authenticate([badge]), requireScope('read write'))
    .get('/roles', authenticate([badge]), requireRole('staff', 'admin'))
    .get('/open', pass);
  const { call, outcome } = await apiBehind(router.routes());
  expect(await outcome(undefined, { path: '/open' })).toBe('ok');
  for (const [path, code] of Object.entries({ '/scopes': 'scope_missing', '/roles': 'role_missing' })) {
    expect(await outcome(undefined, { path })).toBe('401 credentials_missing');
    expect(await outcome(...as('admin', path))).toBe('ok');
    const { status, headers, body } = await call(...as('reader', path));
    expect([status, body.error, body.code]).toEqual([403, 'insufficient_scope', code]);
    expect(headers.get('www-authenticate')).toMatch(/^Bearer error="insufficient_scope"/);
  }
});

test('the optional mode lets in the anonymous, but neither bad credentials nor past a requirement', async () => {
  const router = new Router().get('/private', requireScope('read'));
  const { call, outcome } = await apiBehind(authenticate([badge], { optional: true }), router.routes());
  expect((await call()).body).toEqual({ anonymous: true });
  expect((await call(...as('reader', '/private'))).body.id).toBe('reader');
  expect(await outcome(...as('nobody'))).toBe('401 badge_unknown');
  expect(await outcome(undefined, { path: '/private' })).toBe('401 credentials_missing');
  expect(() => authenticate([badge], { optional: 'false' })).toThrow('true or false');
});

test("the user factory makes the app's user or refuses, and cannot add to the caller's scopes", async () => {
  const user = async ({ id }, { method }) => (id === 'reader' ? { name: id, method, scopes: ['write'] } : undefined);
  const router = new Router().get('/write', requireScope('write'));
  const { call, outcome } = await apiBehind(authenticate([badge], { user }), router.routes());
  expect((await call(...as('reader'))).body).toMatchObject({ name: 'reader', method: 'GET' });
  expect(await outcome(...as('reader', '/write'))).toBe('403 scope_missing');
  expect(await outcome(...as('admin'))).toBe('401 unknown_user');
});

test('the error callback hears of every refusal and may change the answer, but the route never runs', async () => {
  const onError = (error, ctx) => {
    if (error.code === 'unpaid') ctx.throw(418);
    ctx.body = { problem: error.code };
  };
  const { call } = await apiBehind(authenticate([badge], { onError }), requireRole('admin'));
  expect(await call()).toMatchObject({ status: 401, body: { problem: 'credentials_missing' } });
  expect(await call(...as('reader'))).toMatchObject({ status: 403, body: { problem: 'role_missing' } });
  expect((await call(...as('unpaid'))).status).toBe(418);
});

test('a guard for another path does not undo the one before it', async () => {
  const guards = ['/a', '/b'].map((path) => authenticate([badge], { path }));
  const { outcome } = await apiBehind(...guards, requireScope('read'));
  expect(await outcome(...as('reader', '/a'))).toBe('ok');
  expect(await outcome(...as('reader', '/c'))).toBe('401 credentials_missing');
});

describe('the plain function', () => {
  const guard = createGuard([badge]);

  test('reads a Fetch request or a plain object, and gives a user that is frozen throughout', async () => {
    const request = { url: 'https://api.example/a', headers: { 'X-BADGE': 'admin' } };
    for (const given of [request, new Request(request.url, request)]) {
      const { user, response } = await guard(given, { scopes: ['write'], roles: ['admin'] });
      expect([user.id, response]).toEqual(['admin', undefined]);
      expect([user, user.roles, user.details.team].every(Object.isFrozen)).toBe(true);
    }
    const { user, response, error } = await guard(request, { roles: ['owner'] });
    expect([user, outcomeOf(response), error.code]).toEqual([undefined, '403 role_missing', 'role_missing']);
  });

  test("takes the address from Node's own request", async () => {
    const byAddress = createGuard([{ authenticate: ({ address }) => ({ id: address ?? 'unknown' }) }]);
    const { origin } = await listen(async (request, response) => response.end((await byAddress(request)).user.id));
    expect(await (await fetch(origin)).text()).toBe('127.0.0.1');
  });

  test.each([{ scope: ['write'] }, { scopes: 'write' }, { roles: undefined }])(
    'throws for the requirement %o, which would require nothing',
    (requirements) => expect(guard({ url: '/', headers: {} }, requirements)).rejects.toThrow('not understood'),
  );
});
