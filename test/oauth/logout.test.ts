import { createRemoteJWKSet, decodeJwt, jwtVerify } from 'jose';
import { beforeEach, expect, test, vi } from 'vitest';
import { createAgent } from '../support/agent.js';
import { OWNER, SETTINGS, SHOP } from '../support/fixtures.js';
import { listen, serve } from '../support/server.js';

let heard;
let statuses;
const host = await listen(async (request, response) => {
  const token = new URLSearchParams(Buffer.concat(await request.toArray()).toString()).get('logout_token');
  heard.push({ path: request.url, token });
  response.writeHead(statuses.shift() ?? 200, { location: '/elsewhere' }).end();
});
const [WIKI, MAIL] = ['wiki', 'mail'].map((id) => ({
  ...SHOP,
  client_id: id,
  backchannel_logout_uri: `${host.origin}/${id}`,
}));
const clients = [...SETTINGS.clients, WIKI, MAIL];
let server = await serve({ clients });
beforeEach(() => {
  [heard, statuses] = [[], []];
});

const sidAt = async (client, agent) => decodeJwt((await server.tokens(client, {}, { agent })).id_token).sid;
const logOut = async (agent) => agent.submit(await agent.visit(server.url('/oauth2/logout')));
const drained = () =>
  vi.waitFor(
    async () => expect(await server.sql("select from grantry.jobs where kind = 'core.logout'")).toEqual([]),
    30_000,
  );

const retried = () => expect.poll(() => server.sql('select from grantry.jobs where attempts > 1')).toHaveLength(1);

async function signInAndOut(client = WIKI) {
  const agent = createAgent();
  await sidAt(client, agent);
  await logOut(agent);
}

/** Any logout makes the instance work through the queue, which spares the wait for its next poll. */
async function retryNow() {
  await server.sql('update grantry.jobs set due_at = now()');
  await signInAndOut(MAIL);
  await drained();
}

test('each client of that browser gets one logout token, for the sid of its ID tokens', async () => {
  const [agent, other] = [createAgent(), createAgent()];
  const sids = { wiki: await sidAt(WIKI, agent), mail: await sidAt(MAIL, agent) };
  expect([await sidAt(WIKI, agent), await sidAt(SHOP, agent)]).toEqual([sids.wiki, undefined]);
  expect(new Set([sids.wiki, sids.mail, await sidAt(WIKI, other)]).size).toBe(3);

  await logOut(agent);
  await drained();
  expect(heard.map(({ path }) => path).sort()).toEqual(['/mail', '/wiki']);
  const keys = createRemoteJWKSet(new URL(server.url('/oauth2/jwks')));
  for (const { path, token } of heard) {
    const { payload } = await jwtVerify(token, keys, {
      issuer: server.issuer,
      audience: path.slice(1),
      typ: 'logout+jwt',
    });
    const events = { 'http://schemas.openid.net/event/backchannel-logout': {} };
    expect(payload).toMatchObject({ sub: OWNER.id, sid: sids[path.slice(1)], events });
  }
  expect(await sidAt(WIKI, agent)).not.toBe(sids.wiki);
});

test('a logout still asks and tells the clients after our own session has run out', async () => {
  const agent = createAgent();
  await sidAt(WIKI, agent);
  await server.sql('delete from grantry.sessions');
  const page = await agent.visit(server.url('/oauth2/logout'));
  expect(heard).toEqual([]);
  await agent.submit(page);
  await drained();
  expect(heard).toHaveLength(1);
});

test.each([
  [[503, 302], 3],
  [[400], 1],
])('a client that answers %j is called %i times, and no redirect is followed', async (answers, calls) => {
  statuses = answers;
  await signInAndOut();
  await drained();
  expect(heard.map(({ path }) => path)).toEqual(Array(calls).fill('/wiki'));
});

test('a notice outlives a restart', async () => {
  statuses = Array(5).fill(503);
  await signInAndOut();
  await server.stop();
  [heard, statuses] = [[], []];
  server = await server.restart();
  await drained();
  expect(heard).toHaveLength(1);
});

test('the notice of a client that is gone is dropped after the last attempt, also where its id could name a document', async () => {
  // Declared, so that nothing is fetched.
  const gone = { ...WIKI, client_id: `${host.origin.replace('http:', 'https:')}/client.json` };
  server = await serve({ clients: [...clients, gone], registration: { metadataDocuments: true } });
  const agent = createAgent();
  await server.code(gone, {}, { agent });
  server = await server.restart({ clients });
  await logOut(agent);
  await server.sql("update grantry.jobs set expires_at = now() + interval '1 minute'");
  await drained();
  expect(heard).toEqual([]);
});

test('a client that an operator created is called at a private address', async () => {
  server = await serve();
  const { client_secret: _, ...fields } = WIKI;
  const { client_secret } = await server.perform('clients create', fields);
  await signInAndOut({ ...WIKI, client_secret });
  await drained();
  expect(heard.map(({ path }) => path)).toEqual(['/wiki']);
});

test('an instance whose settings lack the client keeps the notice for one that has it', async () => {
  server = await serve({ clients });
  const agent = createAgent();
  await sidAt(WIKI, agent);
  server = await server.restart({ clients: SETTINGS.clients });
  await logOut(agent);
  await retried();
  server = await server.restart({ clients });
  await retryNow();
  expect(heard.filter(({ path }) => path === '/wiki')).toHaveLength(1);
});

test('a self-registered client is called at a private address only once that is listed, and its notice waits', async () => {
  server = await serve({ clients: [...SETTINGS.clients, MAIL] });
  const { client_secret: _, ...fields } = WIKI;
  const { client_secret } = await server.perform('clients create', fields);
  const agent = createAgent();
  await sidAt({ ...WIKI, client_secret }, agent);
  await server.sql("update grantry.clients set source = 'registration'");
  server = await server.restart();
  await logOut(agent);
  await retried();
  expect(heard).toEqual([]);

  server = await server.restart({ registration: { privateNetworks: ['127.0.0.1'] } });
  await retryNow();
  expect(heard.filter(({ path }) => path === '/wiki')).toHaveLength(1);
});
