// Each cache is bounded by its number of entries, so no entry may be as large as the request that brought it.
import { expect, test } from 'vitest';
import { createLocalThrottle } from '../../src/platform/http/local-throttle.js';
import { INTROSPECTOR, WORKER } from '../support/fixtures.js';
import { megabytesInUse } from '../support/memory.js';
import { serve } from '../support/server.js';

const server = await serve();
const { access_token } = (await server.clientCredentials(WORKER)).body;
const throttle = createLocalThrottle(10, 600);
const padding = 'x'.repeat(50_000);

const newToken = async () => (await server.clientCredentials(WORKER)).body.access_token;
const isActive = async (form) => (await server.post('/oauth2/introspect', INTROSPECTOR, form)).body.active;

const FLOODS = {
  'unknown clients in long requests': async (index) =>
    (await server.post('/oauth2/token', undefined, { client_id: `no-such-client-${index}`, padding })).status >= 400,
  'tokens in long requests': async () => isActive({ token: await newToken(), padding }),
  'long spellings of one token': (index) => isActive({ token: access_token.padEnd(50_000 + index) }),
  'addresses from long headers': (index) => Boolean(throttle.count(`${index} ${padding}`.slice(0, 20))),
};

test.each([
  { name: 'unknown clients in long requests', sent: 20, limit: 11 },
  { name: 'tokens in long requests', sent: 20, limit: 11 },
  // A cache keeps these up to its own limit in bytes, so the flood must be well over that.
  { name: 'long spellings of one token', sent: 60, limit: 35 },
  { name: 'addresses from long headers', sent: 60, limit: 35 },
])('$sent MB of $name are not kept', async ({ name, sent, limit }) => {
  const before = megabytesInUse();
  for (let index = 0; index < (sent * 1e6) / padding.length; index++) expect(await FLOODS[name](index)).toBe(true);
  expect(megabytesInUse() - before).toBeLessThan(limit);
});
