import Koa from 'koa';
import { expect, test } from 'vitest';
import { authenticate, bearer, resourceMetadata } from '../../src/guard/index.js';
import { apiBehind, guardedBy } from '../support/api.js';
import { listen } from '../support/server.js';

const issuer = 'https://id.example';
const WELL_KNOWN = '/.well-known/oauth-protected-resource';

test.each(['', '/', '/mcp', '/mcp/'])('the challenge of an API at "%s" leads to its metadata', async (path) => {
  const { server, origin } = await listen();
  const audience = `${origin}${path}`;
  const guard = authenticate([bearer({ issuer, audience })], { metadata: { scopes_supported: ['read'] } });
  server.on('request', new Koa().use(guard).callback());

  const [, url] = /resource_metadata="([^"]+)"/.exec((await fetch(audience)).headers.get('www-authenticate'));
  expect(url).toBe(`${origin}${WELL_KNOWN}${path === '/' ? '' : path}`);
  const response = await fetch(url);
  expect(response.headers.get('access-control-allow-origin')).toBe('*');
  expect(await response.json()).toEqual({
    resource: audience,
    authorization_servers: [issuer],
    bearer_methods_supported: ['header'],
    dpop_signing_alg_values_supported: expect.arrayContaining(['ES256']),
    scopes_supported: ['read'],
  });
  expect((await fetch(url, { method: 'POST' })).status).toBe(401);
});

test('there is none when it is switched off, or when the audience is no web address', async () => {
  for (const [audience, metadata] of [['https://api.example', false], ['urn:billing']]) {
    const { call } = await guardedBy(bearer({ issuer, audience }), { metadata });
    const { status, headers } = await call(undefined, { path: WELL_KNOWN });
    expect([status, headers.get('www-authenticate').split(',')[0]]).toEqual([401, 'Bearer']);
  }
  expect(() => resourceMetadata({ issuer, audience: 'urn:billing' })).toThrow('web address');
});

test('resourceMetadata serves it alone, for an app that guards single routes', async () => {
  const { call } = await apiBehind(
    resourceMetadata({ issuer, audience: 'https://api.example' }, { resource_name: 'B' }),
  );
  expect((await call(undefined, { path: WELL_KNOWN })).body).toMatchObject({
    resource: 'https://api.example',
    resource_name: 'B',
  });
  expect((await call()).body).toEqual({ anonymous: true });
});
