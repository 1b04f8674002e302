// A statement that times out is ended on the server, on every way to it.

import { chownSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { generate } from 'selfsigned';
import { describe, expect, test, vi } from 'vitest';
import { DatabaseUnavailable } from '../../src/platform/database/database.js';
import { openPostgres } from '../../src/platform/database/postgres.js';
import { createLogger } from '../../src/platform/log/logger.js';
import { createAgent } from '../support/agent.js';
import { appPool } from '../support/connections.js';
import { openConsole } from '../support/console.js';
import { SHOP } from '../support/fixtures.js';
import { press } from '../support/forms.js';
import { afterwards, scratchFolder } from '../support/lifetime.js';
import { holdLock, takeOverForm } from '../support/locks.js';
import { get, moduleWith } from '../support/modules.js';
import { times } from '../support/protocol.js';
import { freePort, serve } from '../support/server.js';
import { PGBOUNCER_POOL_SIZE, startPgBouncer } from './stack/pgbouncer.js';
import { startPostgres } from './stack/postgres.js';

const { cert, private: key } = await generate([{ name: 'commonName', value: 'localhost' }], {
  algorithm: 'sha256',
  extensions: [{ name: 'subjectAltName', altNames: [{ type: 2, value: 'localhost' }] }],
});
const postgres = await startPostgres(async (folder, user) => {
  for (const [name, content] of Object.entries({ 'server.crt': cert, 'server.key': key })) {
    writeFileSync(join(folder, 'data', name), content, { mode: 0o600 });
    if (user) chownSync(join(folder, 'data', name), user.uid, user.gid);
  }
  return { listen_addresses: '127.0.0.1', port: await freePort(), ssl: 'on' };
});
const { sql } = postgres;
const overTcp = `postgres://postgres@127.0.0.1:${postgres.port}/postgres`;
const pooled = `postgres://postgres@127.0.0.1:${(await startPgBouncer(postgres)).port}/grantry`;

async function open(target) {
  const database = await openPostgres(target, createLogger({ level: 'silent' }));
  afterwards(database.close);
  return database;
}

const running = (table) =>
  sql("select pid from pg_stat_activity where state = 'active' and query like $1", [`insert into ${table} %`]);
const eventually = (isSo) => vi.waitUntil(isSo, { timeout: 30_000, interval: 50 });

const WAYS = {
  TCP: await open(overTcp),
  'a Unix socket': await open(postgres.url),
  TLS: await open(
    `postgres://postgres@localhost:${postgres.port}/postgres?sslmode=verify-full&sslrootcert=${postgres.folder}/data/server.crt`,
  ),
  PgBouncer: await open(pooled),
  "an app's pool": await open(appPool({ connectionString: overTcp, max: 2 })),
};

describe.concurrent('a statement that waits for a lock is ended, and never commits', () => {
  test.for(Object.keys(WAYS))('over %s', async (way, { expect }) => {
    const [database, table] = [WAYS[way], `waiting_${Object.keys(WAYS).indexOf(way)}`];
    await sql(`create table ${table} (id int)`);
    const unlock = await holdLock(postgres.url, `lock table ${table}`);
    const insert = (on, id) => on.query(`insert into ${table} values ($1)`, [id]);
    const outcomes = await Promise.allSettled([insert(database, 1), database.transaction((on) => insert(on, 2))]);
    expect(outcomes.map(({ reason }) => reason?.name)).toEqual(['DatabaseUnavailable', 'DatabaseUnavailable']);
    await expect.poll(() => running(table)).toEqual([]);
    await unlock();
    await eventually(() => insert(database, 3).catch(() => false));
    expect(await sql(`select id from ${table}`)).toEqual([{ id: 3 }]);
  });
});

test("a statement that waits in PgBouncer's queue does not run later", async () => {
  await sql('create table queued (id int)');
  const database = await open(pooled);
  const releases = await times(PGBOUNCER_POOL_SIZE, () => holdLock(pooled, 'select'));
  await expect(database.query('insert into queued values ($1)', [1])).rejects.toThrow(DatabaseUnavailable);
  // The error does not wait for more than half a second, which a loaded machine can need to hang up.
  await sleep(1000);
  await Promise.all(releases.map((release) => release()));
  await eventually(() => database.query('insert into queued values ($1)', [2]).catch(() => false));
  expect(await sql('select id from queued')).toEqual([{ id: 2 }]);
});

test('a connection keeps its place in the pool until its statement has ended', async () => {
  const pool = appPool({ connectionString: overTcp, max: 1 });
  const database = await open(pool);
  const [{ pid }] = await database.query('select pg_backend_pid() as pid');
  let isReleased = false;
  pool.once('release', () => {
    isReleased = true;
  });
  // A stopped backend ignores a CancelRequest, as one does that waits for a disk.
  process.kill(pid, 'SIGSTOP');
  try {
    await expect(database.query('select 1')).rejects.toThrow(DatabaseUnavailable);
    await sleep(1500);
    expect(isReleased).toBe(false);
  } finally {
    process.kill(pid, 'SIGCONT');
  }
  const [next] = await eventually(() => database.query('select pg_backend_pid() as pid').catch(() => false));
  expect(next.pid, 'a late CancelRequest finds no next statement').not.toBe(pid);
});

test('PgBouncer outlives a CancelRequest that PostgreSQL does not take', async () => {
  const pool = appPool({ connectionString: pooled, max: 1 });
  const database = await open(pool);
  const postmaster = Number(readFileSync(join(postgres.folder, 'data/postmaster.pid'), 'utf8').split('\n')[0]);
  const dropped = new Promise((resolve) => pool.once('release', resolve));
  process.kill(postmaster, 'SIGSTOP');
  try {
    await expect(database.query('select pg_sleep(20)')).rejects.toThrow(DatabaseUnavailable);
    await dropped;
  } finally {
    process.kill(postmaster, 'SIGCONT');
  }
  await eventually(() => database.query('select 1').catch(() => false));
});

test('a commit whose wait for the standby an operator cancels is not acknowledged', async () => {
  await sql('create table unreplicated (id int)');
  afterwards(await postgres.loseStandby());
  const outcome = WAYS.TCP.transaction((on) => on.script('insert into unreplicated values (1)')).catch(
    (error) => error,
  );
  const cancel = "select pg_cancel_backend(pid) from pg_stat_activity where wait_event = 'SyncRep'";
  await eventually(async () => (await sql(cancel)).length > 0);
  expect(await outcome).toBeInstanceOf(DatabaseUnavailable);
  expect(await sql('select id from unreplicated')).toEqual([{ id: 1 }]);
});

test('a form is said to have been sent already only once the standby has its change', async () => {
  const FORM = `<form method="post"><input type="hidden" name="csrf" value="<%= page.csrf %>"><button>Order</button></form>`;
  let bringBack;
  async function loseStandbyAtPost(ctx, next) {
    if (ctx.method === 'POST') {
      bringBack = await postgres.loseStandby();
      afterwards(bringBack);
    }
    await next();
  }
  function routes({ csrfToken, render }) {
    const show = (ctx) => render(ctx, 'shelf/form', { csrf: csrfToken(ctx) });
    return [{ ...get('shelf.form', '/shelf', loseStandbyAtPost, show), methods: ['GET', 'POST'] }];
  }
  await sql('create database forms');
  const modules = [moduleWith({ routes }, { 'views/form.ejs': FORM })];
  const server = await serve({ database: overTcp.replace(/postgres$/, 'forms'), dataDir: scratchFolder(), modules });
  const agent = createAgent();
  const page = await agent.visit(server.url('/shelf'));
  const order = async () => (await press(agent, page, 'Order')).status;

  expect(await order()).toBe(503);
  expect(await server.sql('select from grantry.form_actions')).toHaveLength(1);
  expect(await order()).toBe(503);
  await bringBack();
  await eventually(async () => (await order()) === 410);
});

test('a request that another one with its form has overtaken says so only once the standby has the change', async () => {
  await sql('create database overtaken');
  const database = overTcp.replace(/postgres$/, 'overtaken');
  const server = await serve({ database, dataDir: scratchFolder() });
  const admin = await openConsole(server);
  const form = await admin.open('clients create', { kind: 'service' });
  const create = () => admin.submit(form, { client_name: 'Once', scope: 'invoices:read' });

  const { first, second, release } = await takeOverForm(server, create);
  afterwards(await postgres.loseStandby());
  await release();
  const cancel =
    "select pg_cancel_backend(pid) from pg_stat_activity where wait_event = 'SyncRep' and query = 'commit'";
  await eventually(async () => (await sql(cancel)).length > 0);

  expect([(await first).status, (await second).status]).toEqual([503, 503]);
  expect(await server.sql('select from grantry.clients')).toHaveLength(1);
});

test('without the standby nothing is acknowledged, and with it every retry works', async () => {
  const server = await serve({ database: pooled, dataDir: scratchFolder(), tokens: { refreshGrace: '1s' } });
  const [patient, eager, leaving] = [await server.tokens(), await server.tokens(), await server.tokens()];
  const code = await server.code();
  const send = {
    'a refresh that is not retried meanwhile': () => server.refresh(SHOP, patient.refresh_token),
    'a refresh': () => server.refresh(SHOP, eager.refresh_token),
    'a revocation': () => server.revoke(SHOP, leaving.refresh_token),
    'a code': () => server.redeem(SHOP, code),
  };
  const requests = Object.keys(send);
  async function expectAll(names, status) {
    const answers = await Promise.all(names.map(async (name) => [name, (await send[name]()).status]));
    expect(answers).toEqual(names.map((name) => [name, status]));
  }

  const bringBack = await postgres.loseStandby();
  afterwards(bringBack);
  await expectAll(requests, 503);
  // What was cancelled can now be read, though no standby has it.
  await expectAll(requests.slice(1), 503);
  await bringBack();
  await sleep(1500);
  await eventually(async () => (await server.request('/readyz')).status === 200);
  await expectAll(requests, 200);
});
