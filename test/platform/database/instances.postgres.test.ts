import { randomBytes } from 'node:crypto';
import { expect, inject, test, vi } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { grantry, variablesOf } from '../../support/command.js';
import { appPool, connectionTo } from '../../support/connections.js';
import { emptyDatabase, queryPostgres } from '../../support/database.js';
import { OWNER, SHOP } from '../../support/fixtures.js';
import { afterwards } from '../../support/lifetime.js';
import { protocolOf, times } from '../../support/protocol.js';
import { embed, serve } from '../../support/server.js';

const issuer = 'https://id.example';

test('instances that start together on an empty database agree on keys, users, sessions and single use', async () => {
  const storage = await emptyDatabase();
  const servers = await times(4, () => serve({ ...storage, issuer }));
  const origins = servers.map(({ port }) => `http://127.0.0.1:${port}`);
  const instance = (index) => protocolOf(origins[index % origins.length]);
  expect(await servers[0].sql('select from grantry.signing_keys')).toHaveLength(3);
  expect(await servers[0].sql('select from grantry.users')).toHaveLength(2);

  let turn = 0;
  const agent = createAgent({ reach: (url) => url.replace(issuer, origins[turn++ % origins.length]) });
  const newCode = async () => (await agent.complete(servers[0].authorizeUrl(), OWNER)).answer.code;

  const code = await newCode();
  const redemptions = await times(20, (index) => instance(index).redeem(SHOP, code));
  expect(redemptions.filter(({ status }) => status === 200)).toHaveLength(1);

  const { body } = await instance(0).redeem(SHOP, await newCode());
  expect(await times(4, async (index) => (await instance(index).userinfo(body.access_token)).status)).toEqual([
    200, 200, 200, 200,
  ]);
  const successors = await times(
    20,
    async (index) => (await instance(index).refresh(SHOP, body.refresh_token)).body.refresh_token,
  );
  expect([...new Set(successors)]).toEqual([expect.any(String)]);
});

test("the app's own pool is used, and stays open", async () => {
  const storage = await emptyDatabase();
  const pool = appPool({ connectionString: storage.database, max: 1 });
  const { tokens, oauth } = await embed((app, server) => app.use(server.routes()), { database: pool });
  expect(await tokens()).toHaveProperty('access_token');
  await oauth.close();
  expect((await pool.query('select from grantry.grants')).rowCount).toBe(1);
});

test('a database user without rights is told which to get, and those are enough', async () => {
  const role = `grantry_test_${randomBytes(6).toString('hex')}`;
  await queryPostgres(inject('postgresUrl'), `create role ${role} login password 'for-tests'`);
  afterwards(() => queryPostgres(inject('postgresUrl'), `drop role ${role}`));
  const storage = await emptyDatabase();
  const database = Object.assign(new URL(storage.database), { username: role, password: 'for-tests' }).href;

  await expect(serve({ ...storage, database })).rejects.toThrow('create schema grantry authorization');
  await queryPostgres(storage.database, `create schema grantry authorization ${role}`);
  expect(await (await serve({ ...storage, database })).tokens()).toHaveProperty('access_token');
});

test('a database that takes no writes gets a message, not a stack trace', async () => {
  const storage = await emptyDatabase();
  const database = `${storage.database}?options=${encodeURIComponent('-c default_transaction_read_only=on')}`;
  await expect(serve({ ...storage, database })).rejects.toMatchObject({
    name: 'SetupError',
    message: expect.stringContaining('read-only'),
  });
});

test('a start that waits for another instance can be interrupted', async () => {
  const storage = await emptyDatabase();
  const holder = await connectionTo(storage.database);
  await holder.query("select pg_advisory_lock(hashtext('grantry setup'))");
  const started = grantry(['serve'], { env: variablesOf(storage) });
  const waiting = 'select from pg_locks where not granted and pg_backend_pid() = any (pg_blocking_pids(pid))';
  await vi.waitUntil(async () => (await holder.query(waiting)).rowCount, 30_000);
  started.child.kill('SIGTERM');
  expect(await started.exited).toBe(143);
});
