import { once } from 'node:events';
import { request } from 'node:http';
import Router from '@koa/router';
import { expect, test } from 'vitest';
import { answer, get } from '../support/modules.js';
import { embed, serve } from '../support/server.js';

const mark = (name, more) => ({
  name,
  ...more,
  handler(ctx, next) {
    ctx.append('X-Seen', name);
    return next();
  },
});
const refuse = (path) => ({ name: 'refuse', path, handler: (ctx) => ctx.throw(403, 'Closed.') });
const withMiddleware = (name, ...middleware) => ({ name, middleware: () => middleware });

const modules = [
  withMiddleware('one', mark('late', { priority: -1 }), mark('plain'), mark('probe', { path: '/healthz' })),
  withMiddleware('two', mark('equal'), mark('early', { priority: 5 }), refuse('/shelf'), refuse('/.well-known')),
  { name: 'shelf', routes: () => ['/shelf/a', '/shelfish'].map((path, at) => get(`r${at}`, path, answer('open'))) },
];
const server = await serve({ issuer: 'https://id.example/auth', modules });

/** Unlike fetch, this sends the path as it is written. */
async function send(path) {
  const [response] = await once(request({ host: '127.0.0.1', port: server.port, path }).end(), 'response');
  return response.resume();
}

test('the higher priority runs first, then the order of the modules, and a path narrows it', async () => {
  expect((await send('/auth/healthz')).headers['x-seen']).toBe('early, plain, probe, equal, late');
  expect((await send('/auth/nothing')).headers['x-seen']).toBe('early, plain, equal, late');
  expect((await send('/auth/shelfish')).statusCode).toBe(200);
});

test.each([
  ...['/auth/shelf/a', '/shelf/a', '/AUTH/SHELF/a', '/auth/shelf/a/', '/auth/%73helf/a', '/auth//shelf/a'],
  ...['/auth/x/../shelf/a', '/auth/shelf%2Fa', '/auth/shelf;x/a', '/auth/shelf/a#x', '/auth\\shelf\\a#'],
  ...['http://id.example/auth/shelf/a', '/.well-known/oauth-authorization-server/auth'],
])('%s does not slip by', async (path) => {
  expect((await send(path)).statusCode).toBe(403);
});

test('a refusal is JSON on a route for programs, and a page elsewhere', async () => {
  expect((await send('/auth/.well-known/openid-configuration')).headers['content-type']).toContain('json');
  expect((await send('/auth/shelf/a')).headers['content-type']).toContain('html');
});

test.each(['before', 'after'])('handlers that an app mounts %s the routes pass the pipeline once', async (order) => {
  const app = await embed(
    (koa, oauth) => {
      const own = new Router()
        .post('/oauth2/token', oauth.tokenHandler())
        .get('/oauth2/authorize', oauth.session(), oauth.validateAuthorization(), answer('login'))
        .get('/oauth2/mine', () => Promise.reject(new Error('my own')));
      for (const each of order === 'before' ? [own.routes(), oauth.routes()] : [oauth.routes(), own.routes()])
        koa.use(each);
    },
    { modules: [withMiddleware('one', mark('seen', { path: '/oauth2' }))] },
  );
  expect((await fetch(app.url('/oauth2/token'), { method: 'POST' })).headers.get('x-seen')).toBe('seen');
  expect((await fetch(app.authorizeUrl())).headers.get('x-seen')).toBe('seen');
  await fetch(app.url('/oauth2/mine'));
  expect(app.errors.map(({ message }) => message)).toEqual(['my own']);
});
