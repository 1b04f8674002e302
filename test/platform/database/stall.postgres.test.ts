// A database that answers, but keeps some statements waiting.

import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { expect, test } from 'vitest';
import { openPostgres } from '../../../src/platform/database/postgres.js';
import { createLogger } from '../../../src/platform/log/logger.js';
import { createAgent } from '../../support/agent.js';
import { appPool } from '../../support/connections.js';
import { emptyDatabase, queryPostgres } from '../../support/database.js';
import { SHOP } from '../../support/fixtures.js';
import { afterwards } from '../../support/lifetime.js';
import { lockRefreshTokens } from '../../support/locks.js';
import { times } from '../../support/protocol.js';
import { relayTo } from '../../support/relay.js';
import { embed, serve } from '../../support/server.js';

const log = createLogger({ level: 'silent' });
const POOL_SIZE = 10;

test('30 clients that retry through a lock longer than the grace stay signed in, within the pool', async () => {
  const server = await serve({ tokens: { refreshGrace: '1s' } });
  const { database } = server.settings;
  const agent = createAgent();
  const tokens = [];
  while (tokens.length < 30) tokens.push((await server.tokens(SHOP, {}, { agent })).refresh_token);

  const unlock = await lockRefreshTokens(database);
  const backends = "select from pg_stat_activity where datname = current_database() and application_name = 'grantry'";
  const counts = [];
  for (let wave = 0; wave < 2; wave++) {
    const answers = await times(30, (index) => server.refresh(SHOP, tokens[index]));
    expect(answers.map(({ status }) => status)).toEqual(Array(30).fill(503));
    counts.push((await queryPostgres(database, `${backends} and wait_event_type = 'Lock'`)).length);
  }
  await unlock();
  // Whatever was left waiting has now committed, and its grace has run out.
  await sleep(1500);

  await expect.poll(async () => (await server.request('/readyz')).status).toBe(200);
  const retries = await times(30, (index) => server.refresh(SHOP, tokens[index]));
  expect.soft(retries.map(({ status }) => status)).toEqual(Array(30).fill(200));
  expect(Math.max(...counts)).toBeLessThanOrEqual(POOL_SIZE);
});

test('a refresh that meets no trouble takes two statements', async () => {
  const sent = [];
  class RecordingClient extends pg.Client {
    query(statement) {
      sent.push(statement.text);
      return super.query(statement);
    }
  }
  const database = appPool({ connectionString: (await emptyDatabase()).database, Client: RecordingClient });
  const server = await embed((app, oauth) => app.use(oauth.routes()), { database });
  let { refresh_token } = await server.tokens();

  sent.length = 0;
  for (let count = 0; count < 20; count++) ({ refresh_token } = (await server.refresh(SHOP, refresh_token)).body);
  // Pruning and the report of failed uses run on timers, whatever the requests do.
  const isBackground = (text) => /^\s*(delete|with reported)/.test(text);
  expect(sent.filter((text) => /refresh_tokens/.test(text) && !isBackground(text))).toHaveLength(40);
});

test('a transaction that is refused rolls back, and keeps its connection', async () => {
  const database = await openPostgres((await emptyDatabase()).database, log);
  afterwards(database.close);
  await database.query('create table notes (id int primary key)');
  const backend = () => database.query('select pg_backend_pid()');
  const before = await backend();

  const insert = (on) => on.query('insert into notes values (1)');
  const refused = database.transaction((on) => insert(on).then(() => Promise.reject(new Error('refused'))));
  await expect(refused).rejects.toThrow('refused');
  await expect(database.transaction((on) => insert(on).then(() => insert(on)))).rejects.toThrow('duplicate key');
  expect(await database.query('select from notes')).toEqual([]);
  expect(await backend()).toEqual(before);
});

test('a host that has fallen silent does not hold a place in the pool for good', async () => {
  const relay = await relayTo((await emptyDatabase()).database);
  const pool = appPool({ connectionString: relay.url, max: 1, connectionTimeoutMillis: 1000 });
  const database = await openPostgres(pool, log);
  afterwards(database.close);
  const dropped = new Promise((resolve) => pool.once('release', resolve));

  relay.fallSilent();
  await expect(database.query('select 1')).rejects.toThrow('timeout');
  expect(await dropped).toBe(true);
});
