import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseSettings, settingsSchema } from '../../../src/server/settings.js';
import { API, MEMBER, SETTINGS, SHOP, SPA } from '../../support/fixtures.js';

const withClient = (changes, base = SHOP) => ({ clients: [{ ...base, ...changes }] });

test('the defaults are those that the docs give', () => {
  expect(parseSettings({})).toMatchObject({
    host: '127.0.0.1',
    port: 7070,
    dataDir: '.grantry',
    tokens: {
      accessTtl: 600,
      idTtl: 3600,
      codeTtl: 60,
      refreshIdleTtl: 30 * 86_400,
      refreshMaxTtl: 180 * 86_400,
      refreshGrace: 10,
    },
  });
});

test.each([
  'JavaScript:alert(1)',
  ' javascript:alert(1)',
  'java\tscript:alert(1)',
  'data:text/html,x',
  '/callback',
  'localhost:3000/callback',
  'https://shop.example/cb#x',
  'https://shop.example@evil.example/',
  'https://*.shop.example/cb',
  'https://shop.example\\@evil.example/',
])('%j cannot be registered as a redirect URI', (uri) => {
  expect(() => parseSettings(withClient({ redirect_uris: [uri] }))).toThrow('clients[0].redirect_uris[0] must');
  expect(() => parseSettings(withClient({ post_logout_redirect_uris: [uri] }))).toThrow(
    'post_logout_redirect_uris[0] must',
  );
});

test.each([
  [withClient({ client_secret: undefined }), 'For a public client, set token_endpoint_auth_method: none'],
  [withClient({ client_secret: 12345 }), 'Put it in quotes'],
  [withClient({ client_secret: 'x' }, SPA), 'must be left out'],
  [withClient({ grant_types: ['client_credentials'] }, SPA), 'give the client a secret'],
  [withClient({ requirePkce: false }, SPA), 'cannot be false for a public client'],
  [withClient({ redirect_uris: [] }), 'needs an address'],
  [withClient({ client_uri: 'javascript:alert(1)' }), 'starts with https://'],
  [withClient({ allowedOrigins: ['https://a.example/'] }), 'no trailing slash'],
  [{ clients: [SHOP, SHOP] }, 'clients[1].client_id repeats that of clients[0]'],
  [{ ...SETTINGS, ...withClient({ scope: 'invoice:read' }) }, 'Did you mean invoices:read?'],
  [{ resources: [{ id: API }, { id: `${API}/` }] }, 'resources[1].id repeats'],
  [
    {
      resources: [
        { id: API, default: true },
        { id: 'urn:b', default: true },
      ],
    },
    'resources[1].default repeats',
  ],
  [{ resources: [{ id: API, scopes: { openid: 'x' } }] }, 'is built in'],
  [{ resources: [{ id: API, scopes: { 'a b': 'x' } }] }, 'without spaces'],
  [{ resources: [{ id: API, introspectors: ['spa'] }], ...withClient({ scope: 'openid' }, SPA) }, 'a public client'],
  [{ resources: [{ id: API, introspectors: ['nobody'] }] }, 'which is no client'],
  [{ clients: [SHOP], users: [{ ...MEMBER, id: 'shop' }] }, 'is also a client_id'],
  [{ users: [{ password: 'long enough' }] }, 'needs an email or a username'],
  [{ issuer: 'https://auth.example.com/?x' }, 'no query'],
  [{ tokens: { accessTtl: 0 } }, 'at least 1s'],
  [{ tokens: { codeTtl: '1h' } }, 'at most 10m'],
  [{ branding: { accent: 'red; } body { display: none' } }, 'must be a colour'],
])('settings %# are refused: $1', (settings, message) => {
  expect(() => parseSettings(settings)).toThrow(message);
});

test('any JSON gives settings or a SetupError', () => {
  const keys = fc.constantFrom(
    ...Object.keys(settingsSchema.shape),
    'id',
    'client_id',
    'scope',
    'redirect_uris',
    'allowedOrigins',
  );
  const values = fc.anything({
    key: keys,
    maxDepth: 3,
    values: [fc.jsonValue({ maxDepth: 0 }), fc.constantFrom(API, 'http://[')],
  });
  const property = fc.property(fc.dictionary(keys, values), (input) => {
    try {
      expect(parseSettings(input)).toHaveProperty('tokens');
    } catch (error) {
      expect(error.name).toBe('SetupError');
    }
  });
  fc.assert(property, { seed: 7591, numRuns: 500 });
});
