import { once } from 'node:events';
import { request } from 'node:http';
import { expect, inject, test, vi } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { grantry, issuerOf, variablesOf } from '../../support/command.js';
import { appPool, connectionTo } from '../../support/connections.js';
import { emptyDatabase, queryPostgres } from '../../support/database.js';
import { INTROSPECTOR, OWNER, SHOP, WORKER } from '../../support/fixtures.js';
import { times } from '../../support/protocol.js';
import { relayTo } from '../../support/relay.js';
import { embed, serve } from '../../support/server.js';

const untilReady = (server) => vi.waitUntil(async () => (await server.request('/readyz')).status === 200, 20_000);
const outcomeOf = ({ status, headers }) => [status, headers.get('retry-after')];

/** The promise is five seconds. A request that waits out two time limits takes eight. */
async function withinOneLimit(answer) {
  const late = once(AbortSignal.timeout(7000), 'abort').then(() => ['no answer']);
  return Promise.race([answer.then(outcomeOf), late]);
}

function appWithItsOwnPool(connectionString) {
  const database = appPool({ connectionString });
  return embed((app, oauth) => app.use(oauth.routes()), { database });
}

test.each([
  ['alone', (database) => serve({ database })],
  ["on an app's pool, which has no time limit", appWithItsOwnPool],
])('while the database hangs, each request gets 503 in time, and loses nothing: %s', async (_, start) => {
  const relay = await relayTo((await emptyDatabase()).database);
  const server = await start(relay.url);
  const [agent, stranger] = [createAgent(), createAgent()];
  const { access_token, refresh_token } = await server.tokens(SHOP, {}, { agent });
  const code = await server.code(SHOP, {}, { agent });
  const login = await stranger.visit(server.authorizeUrl());
  const requests = [
    () => server.request('/readyz'),
    () => server.refresh(SHOP, refresh_token),
    () => server.redeem(SHOP, code),
    () => server.post('/oauth2/introspect', INTROSPECTOR, { token: access_token }),
    () => server.revoke(SHOP, access_token),
    () => server.userinfo(access_token),
    () => server.clientCredentials({ client_id: 'perhaps-stored', client_secret: 'a secret' }),
    () => server.push(SHOP),
    () => agent.send(server.authorizeUrl()),
    () => agent.send(server.url('/account')),
    () => stranger.signIn(login, OWNER),
  ];

  relay.fallSilent();
  // More than the pool has connections, and a second wave for when the hanging is known.
  for (let wave = 0; wave < 2; wave++) {
    const outcomes = await times(requests.length * 2, (index) => withinOneLimit(requests[index % requests.length]()));
    expect(outcomes).toEqual(outcomes.map(() => [503, '5']));
  }
  for (const path of ['/healthz', '/oauth2/jwks', '/.well-known/openid-configuration'])
    expect((await server.request(path)).status).toBe(200);
  expect((await server.clientCredentials(WORKER)).status).toBe(200);

  relay.comeBack();
  await untilReady(server);
  expect([(await server.refresh(SHOP, refresh_token)).status, (await server.redeem(SHOP, code)).status]).toEqual([
    200, 200,
  ]);
});

test('one statement that waits for a lock fails alone', async () => {
  const server = await serve();
  const [blocked, other] = [await server.tokens(), await server.tokens()];
  const locker = await connectionTo(server.settings.database);
  await locker.query('begin; lock table grantry.refresh_tokens');
  expect(outcomeOf(await server.refresh(SHOP, blocked.refresh_token))).toEqual([503, '5']);
  expect((await server.userinfo(other.access_token)).status).toBe(200);
  await locker.end();
  expect((await server.refresh(SHOP, blocked.refresh_token)).status).toBe(200);
});

test('a secret that another instance has just made is not called wrong while the database is away', async () => {
  const { database } = await emptyDatabase();
  const relay = await relayTo(database);
  const [near, far] = [await serve({ database }), await serve({ database: relay.url })];
  const client = await near.perform('clients create', { grant_types: WORKER.grant_types, scope: WORKER.scope });
  await vi.waitUntil(async () => (await far.clientCredentials(client)).status === 200, 10_000);
  relay.fallSilent();
  const { client_secret } = await near.perform('clients rotate-secret', { client_id: client.client_id });
  expect(await withinOneLimit(far.clientCredentials({ ...client, client_secret }))).toEqual([503, '5']);
  relay.comeBack();
});

test('a database that has become a standby is an outage, and not ready', async () => {
  const server = await serve();
  const { refresh_token } = await server.tokens();
  const name = new URL(server.settings.database).pathname.slice(1);
  const admin = (sql) => queryPostgres(inject('postgresUrl'), sql);
  await admin(`alter database ${name} set default_transaction_read_only = on`);
  await admin(`select pg_terminate_backend(pid, 5000) from pg_stat_activity where datname = '${name}'`);
  const connections = `select from pg_stat_activity where datname = '${name}' and query like '%grantry.changes%'`;
  await vi.waitUntil(async () => (await admin(connections)).length > 0, 20_000);
  expect(outcomeOf(await server.request('/readyz'))).toEqual([503, '5']);
  expect(outcomeOf(await server.refresh(SHOP, refresh_token))).toEqual([503, '5']);

  await admin(`alter database ${name} reset default_transaction_read_only`);
  await untilReady(server);
  await expect.poll(async () => (await server.refresh(SHOP, refresh_token)).status).toBe(200);
});

test('SIGTERM answers the request in flight and ends the process, though the database hangs', async () => {
  const storage = await emptyDatabase();
  const relay = await relayTo(storage.database);
  const started = grantry(['serve'], { env: variablesOf({ ...storage, database: relay.url }) });
  const issuer = await issuerOf(started);
  relay.fallSilent();
  const asking = request(`${issuer}/readyz`, { headers: { expect: '100-continue' } });
  const answered = once(asking, 'response');
  await once(asking.end(), 'continue');
  started.child.kill('SIGTERM');
  expect([(await answered)[0].resume().statusCode, await started.exited]).toEqual([503, 0]);
});
