import Router from '@koa/router';
import express from 'express';
import Koa from 'koa';
import { expect, test } from 'vitest';
import { authenticate, createGuard } from '../../src/guard/index.js';
import { listen } from '../support/server.js';

const nobody = [{ authenticate: () => undefined }];

function inExpress(options) {
  const guard = createGuard(nobody, options);
  return async (req, res) => res.sendStatus((await guard(req)).response?.status ?? 200);
}

function inKoa(options, before = (_ctx, next) => next()) {
  const app = new Koa().use(before).use(authenticate(nobody, options));
  return app.use((ctx) => Object.assign(ctx, { status: 200 })).callback();
}

const moving = (from, to) => (ctx, next) => {
  ctx.path = ctx.path.replace(from, to) || '/';
  return next();
};

/** `arrange` takes the guard and a function that adds the routes to a router, and returns the outermost router. */
function inRouter(options, arrange, before = (_ctx, next) => next()) {
  const withRoutes = (router) => router.get('{/*any}', (ctx) => Object.assign(ctx, { status: 200 }));
  return new Koa()
    .use(before)
    .use(arrange(authenticate(nobody, options), withRoutes).routes())
    .callback();
}

const prefixed = (prefix) => (guard, withRoutes) => withRoutes(new Router({ prefix }).use(guard));

const MOUNTS = {
  'the prefix of a Koa router': (options) => inRouter(options, prefixed('/v1/api')),
  'a prefix with a parameter': (options) => inRouter(options, prefixed('/:version/api')),
  'nested Koa routers': (options) =>
    inRouter(options, (...given) => new Router({ prefix: '/v1' }).use('/api', prefixed()(...given).routes())),
  'Koa routers nested at a parameter': (options) =>
    inRouter(options, (...given) => new Router().use('/:version/api', prefixed()(...given).routes())),
  "a path in a Koa router's use()": (options) =>
    inRouter(options, (guard, withRoutes) => withRoutes(new Router().use('/v1/api', guard))),
  'a Koa router in a mount': (options) => inRouter(options, prefixed('/api'), moving('/v1', '')),
  'nested Express routers': (options) => express().use('/v1', express.Router().use('/api', inExpress(options))),
  'a Koa mount': (options) => inKoa(options, moving('/v1/api', '')),
  'a Koa app in Express': (options) => express().use('/v1/api', inKoa(options)),
};

async function statuses(handler, ...paths) {
  const { origin } = await listen(handler);
  return Promise.all(paths.map(async (path) => (await fetch(origin + path)).status));
}

test.each(Object.keys(MOUNTS))('under %s, path guards as any of the mounts sees it', async (name) => {
  for (const path of ['/v1/api/admin', '/api/admin', '/admin']) {
    const paths = ['/v1/api/admin', '/v1/api/admin/users?a=b', '/v1/api/news', '/v1/api/news/admin', '/v1/api'];
    expect(await statuses(MOUNTS[name]({ path }), ...paths)).toEqual([401, 401, 200, 200, 200]);
  }
  expect(await statuses(MOUNTS[name]({ path: '/api' }), '/v1/api', '/v1/api/')).toEqual([401, 401]);
});

test.each(Object.keys(MOUNTS))('under %s, passthrough opens only the whole path', async (name) => {
  const handler = MOUNTS[name]({ passthrough: ['/v1/api/ping', '/', '/docs'] });
  expect(await statuses(handler, '/v1/api/ping', '/v1/api', '/v1/api/docs')).toEqual([200, 401, 401]);
});

test('a rewrite neither leads into a guarded path nor out of one', async () => {
  expect(await statuses(inKoa({ path: '/admin' }, moving('/old', '/admin')), '/old', '/new')).toEqual([401, 200]);
  expect(await statuses(inKoa({ path: '/admin' }, moving('/admin', '/new')), '/admin')).toEqual([401]);
  expect(await statuses(inKoa({ passthrough: ['/old'] }, moving('/old', '/admin')), '/old')).toEqual([401]);
});

test.each(['/v1/admin/:id', '/*any', /^\/v1\/.*/])(
  'on the Koa route %s, path guards below any prefix',
  async (route) => {
    const arrange = (guard) => new Router().get(route, guard, (ctx) => Object.assign(ctx, { status: 200 }));
    expect(await statuses(inRouter({ path: '/admin' }, arrange), '/v1/admin/1')).toEqual([401]);
    expect(await statuses(inRouter({ path: '/other' }, arrange), '/v1/admin/1')).toEqual([200]);
  },
);
