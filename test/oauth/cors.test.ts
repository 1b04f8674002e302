import { expect, test } from 'vitest';
import { SPA } from '../support/fixtures.js';
import { serve } from '../support/server.js';

const server = await serve();
const { access_token } = await server.tokens(SPA);
const allowed = ({ headers }) => headers.get('access-control-allow-origin');

const callsFrom = (origin) =>
  Promise.all([
    server.post('/oauth2/token', SPA, { grant_type: 'refresh_token', refresh_token: 'unknown' }, { origin }),
    server.post('/oauth2/revoke', SPA, { token: 'unknown' }, { origin }),
    server.request('/oauth2/userinfo', { headers: { origin, authorization: `Bearer ${access_token}` } }),
  ]);

test.each(['https://spa.example', 'https://cdn.spa.example', 'http://127.0.0.1:5173'])(
  "the client's origin %s can read answers, errors included",
  async (origin) => {
    expect((await callsFrom(origin)).map(allowed)).toEqual([origin, origin, origin]);
  },
);

test.each([
  'https://shop.example',
  'https://spa.example.evil.example',
  'https://spa.example:8443',
  'http://spa.example',
  'null',
])('the origin %s is refused', async (origin) => {
  const answers = await callsFrom(origin);
  expect(answers.map(allowed)).toEqual([null, null, null]);
  expect(answers.map(({ body }) => body.error)).toEqual(Array(3).fill('invalid_request'));
});

test.each(['/oauth2/token', '/oauth2/revoke', '/oauth2/userinfo'])('%s answers a preflight', async (path) => {
  const headers = {
    origin: 'https://spa.example',
    'access-control-request-method': 'POST',
    'access-control-request-headers': 'authorization',
  };
  const answer = await server.request(path, { method: 'OPTIONS', headers });
  expect(answer.status).toBe(204);
  expect(answer.headers.get('access-control-allow-headers')).toBe('authorization');
  expect(answer.headers.has('access-control-allow-credentials')).toBe(false);
});

test.each(['/oauth2/jwks', '/.well-known/openid-configuration'])('any origin can read %s', async (path) => {
  expect(allowed(await server.request(path, { headers: { origin: 'https://any.example' } }))).toBe(
    'https://any.example',
  );
});
