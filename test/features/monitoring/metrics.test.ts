import { expect, test } from 'vitest';
import { loadSettings } from '../../../src/server/settings.js';
import { createAgent } from '../../support/agent.js';
import { OWNER, SETTINGS, SHOP, TV, WORKER } from '../../support/fixtures.js';
import { scratchFolder } from '../../support/lifetime.js';
import { embed, serve } from '../../support/server.js';

const token = 'the-metrics-token-for-tests';
const scrape = (server, authorization = `Bearer ${token}`) =>
  server.request('/metrics', { headers: { authorization } });

/** Our own series, with their values. */
async function samplesOf(server) {
  const lines = (await scrape(server)).body.matchAll(/^grantry_(\S+) (\S+)$/gm);
  return Object.fromEntries([...lines].map(([, series, value]) => [series, Number(value)]));
}

test('metrics are off until they have a token or are made public', async () => {
  const off = await serve();
  expect((await scrape(off)).status).toBe(404);
  const { status, headers, body } = await scrape(await off.restart({ metrics: { public: true } }), '');
  expect([status, headers.get('content-type')]).toEqual([200, 'text/plain; version=0.0.4; charset=utf-8']);
  expect(body).toMatch(/^process_resident_memory_bytes \d+$/m);
});

test('a token is required once it is set, even beside public', async () => {
  const server = await serve({ metrics: { token, public: true } });
  for (const wrong of ['', 'Bearer', token, `Basic ${token}`, `Bearer ${token}x`, `Bearer ${token.slice(0, -1)}`]) {
    const { status, headers } = await scrape(server, wrong);
    expect([status, headers.get('www-authenticate')]).toEqual([401, expect.stringMatching(/^Bearer/)]);
  }
  expect((await scrape(server)).status).toBe(200);
});

test('the token comes from the environment, and a short one is refused', () => {
  const load = (GRANTRY_METRICS_TOKEN) =>
    loadSettings({ directory: scratchFolder(), variables: { GRANTRY_METRICS_TOKEN } });
  expect(load(token).metrics.token).toBe(token);
  expect(() => load('short')).toThrow('metrics.token (GRANTRY_METRICS_TOKEN) must be at least 16');
});

test('a server counts what happens at it, and nothing of another', async () => {
  const [server, other] = [await serve({ metrics: { token } }), await serve({ metrics: { token } })];
  await server.clientCredentials(WORKER);
  await server.clientCredentials({ ...WORKER, client_secret: 'wrong' });
  await createAgent().complete(server.authorizeUrl(), { ...OWNER, password: 'wrong' });
  const code = await server.code();
  await server.redeem(SHOP, code);
  await server.redeem(SHOP, code);
  await server.request('/oauth2/token');
  expect(await samplesOf(server)).toMatchObject({
    'http_requests_total{route="oauth.token",method="POST",status="200"}': 2,
    'http_requests_total{route="oauth.token",method="POST",status="401"}': 1,
    'http_requests_total{route="oauth.token",method="GET",status="405"}': 1,
    'http_request_duration_seconds_count{route="oauth.token"}': 5,
    'tokens_issued_total{grant_type="client_credentials"}': 1,
    'tokens_issued_total{grant_type="authorization_code"}': 1,
    'refusals_total{error="invalid_client"}': 1,
    'sign_ins_total{outcome="succeeded"}': 1,
    'sign_ins_total{outcome="wrong_credentials"}': 1,
    'revocations_total{reason="reuse"}': 1,
    'token_reuses_total{kind="code"}': 1,
  });
  expect(Object.values(await samplesOf(other)).filter(Boolean)).toEqual([]);
});

test('a device that waits can be told from a client that fails', async () => {
  const server = await serve({ metrics: { token }, clients: [...SETTINGS.clients, TV] });
  await server.poll(TV, await server.startDevice(TV));
  expect(await samplesOf(server)).toMatchObject({ 'refusals_total{error="authorization_pending"}': 1 });
});

test('no path, method, grant type or client adds a series', async () => {
  const server = await serve({ metrics: { token } });
  async function provoke(word, method) {
    for (const path of [`/${word}`, `/oauth2/assets/${word}`, `/admin/api/v1/${word}`, `/admin/api/v1/users/${word}`]) {
      await server.request(path);
      await server.request(path, { method });
    }
    await server.post('/oauth2/token', WORKER, { grant_type: word });
    await server.clientCredentials({ client_id: word, client_secret: word });
    await scrape(server);
    return Object.keys(await samplesOf(server));
  }
  const first = await provoke('odd', 'PROPFIND');
  expect(first).toContain('http_requests_total{route="other",method="other",status="404"}');
  expect(first.join()).not.toMatch(/odd|PROPFIND/);
  for (const method of ['MKCOL', 'PURGE', 'SEARCH']) expect(await provoke(`${method}%22%7D`, method)).toEqual(first);
});

test("in an app, its own handlers and grants are counted once, but not its pages or its grants' errors", async () => {
  const grant_type = 'urn:example:ticket';
  const client = { ...WORKER, grant_types: [grant_type] };
  const grants = {
    [grant_type]: ({ params }) => (params.get('ticket') === 'good' ? { user: OWNER } : { error: params.get('ticket') }),
  };
  const server = await embed(
    (app, oauth) => {
      const handler = oauth.tokenHandler();
      app.use(oauth.routes()).use((ctx, next) => (ctx.path.endsWith('/token') ? handler(ctx, next) : next()));
    },
    { metrics: { token }, clients: [...SETTINGS.clients.filter((each) => each !== WORKER), client], grants },
  );
  await server.post('/oauth2/token', client, { grant_type, ticket: 'good' });
  await server.post('/legacy/token', client, { grant_type, ticket: 'made_up' });
  await server.request('/a-page-of-the-app');
  const counted = Object.entries(await samplesOf(server)).filter(
    ([series, value]) => value && series.includes('_total'),
  );
  expect(Object.fromEntries(counted)).toEqual({
    [`tokens_issued_total{grant_type="${grant_type}"}`]: 1,
    'refusals_total{error="other"}': 1,
    'http_requests_total{route="oauth.token",method="POST",status="200"}': 1,
    'http_requests_total{route="oauth.token",method="POST",status="400"}': 1,
  });
});
