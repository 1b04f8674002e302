import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../../support/lifetime.js';
import { showing } from '../../support/modules.js';
import { embed, serve } from '../../support/server.js';

const TEXT = 'ü0123456789';
const shelfWith = (text) =>
  showing({
    'assets/deep/a b%.txt': text,
    'assets/large.bin': Buffer.alloc(3_000_000, 7),
    'assets/empty.css': '',
    'assets/.env': 'private',
    'views/link.ejs': '<a href="<%= page.asset(\'shelf/deep/a b%.txt\') %>">',
  });
const logo = join(scratchFolder({ 'Our Logo.PNG': 'picture' }), 'Our Logo.PNG');
const server = await serve({ modules: [shelfWith(TEXT)], branding: { logo, accent: '#ffee00' } });
const pageOf = async (on) => (await fetch(on.url('/shelf/link'))).text();
const linkOf = async (on) => /<a href="([^"]+)"/.exec(await pageOf(on))[1];
const url = server.url(await linkOf(server));

test('a fingerprinted URL is cached for good, any other is checked, and the length is in bytes', async () => {
  const response = await fetch(url);
  expect(Object.fromEntries(response.headers)).toMatchObject({
    'cache-control': 'public, max-age=31536000, immutable',
    'content-type': 'text/plain; charset=utf-8',
    'content-length': '12',
    'accept-ranges': 'bytes',
    'x-content-type-options': 'nosniff',
  });
  expect(await response.text()).toBe(TEXT);
  expect((await fetch(`${url}old`)).headers.get('cache-control')).toBe('no-cache');
  expect((await fetch(url, { method: 'HEAD' })).headers.get('content-length')).toBe('12');
});

test('the fingerprint follows the content alone', async () => {
  expect(await linkOf(await serve({ modules: [shelfWith(TEXT)] }))).toBe(await linkOf(server));
  expect(await linkOf(await serve({ modules: [shelfWith('new')] }))).not.toBe(await linkOf(server));
});

test.each([
  [{ range: 'bytes=2-4' }, 206, 'bytes 2-4/12', '012'],
  [{ range: 'bytes=-2' }, 206, 'bytes 10-11/12', '89'],
  [{ range: 'bytes=2-4', 'if-range': '"old"' }, 200, null, TEXT],
  [{ range: 'bytes=99-' }, 416, 'bytes */12', expect.stringContaining('range')],
  [{ 'if-match': '"old"' }, 412, null, expect.stringContaining('precondition')],
])('%j is answered with %i', async (headers, ...expected) => {
  const response = await fetch(url, { headers });
  expect([response.status, response.headers.get('content-range'), await response.text()]).toEqual(expected);
});

test('large and empty files arrive whole', async () => {
  const sizeOf = async (name) => (await (await fetch(server.url(`/oauth2/assets/shelf/${name}`))).blob()).size;
  expect([await sizeOf('large.bin'), await sizeOf('empty.css')]).toEqual([3_000_000, 0]);
});

test('the logo and the stylesheets follow the settings, and are not sent twice', async () => {
  const bodies = [];
  for (const [, href] of (await pageOf(server)).matchAll(/<link [^>]*href="([^"]+)"/g)) {
    const first = await fetch(server.url(href));
    bodies.push(await first.text());
    const headers = { 'if-none-match': first.headers.get('etag'), 'cache-control': 'max-age=0' };
    expect((await fetch(server.url(href), { headers })).status).toBe(304);
  }
  expect(bodies).toEqual(['picture', expect.stringContaining('body {'), expect.stringContaining('--accent: #ffee00')]);
});

test.each(['shelf/.env', 'shelf/deep', 'shelf/..%2Fviews%2Flink.ejs', 'core/layout.ejs', 'shelf/%00', 'shelf/%E0'])(
  '%s is not served',
  async (name) => {
    expect((await fetch(server.url(`/oauth2/assets/${name}`))).status).toBe(404);
  },
);

test("an app's middleware can still set a cookie after an asset", async () => {
  const afterwards = (ctx, next) => next().then(() => ctx.cookies.set('seen', '1'));
  const app = await embed((koa, oauth) => koa.use(afterwards).use(oauth.routes()));
  const response = await fetch(app.url('/oauth2/assets/core/style.css'));
  expect([response.status, response.headers.get('set-cookie')]).toEqual([200, expect.stringContaining('seen=1')]);
});
