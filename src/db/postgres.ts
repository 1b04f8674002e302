import pg from 'pg';
import type { Pool, PoolClient } from '../config/schema.js';
import { errorCode } from '../config/setup-error.js';
import type { Logger } from '../log/logger.js';
import { type Breaker, createBreaker } from './breaker.js';
import { cannotConnect } from './cannot-connect.js';
import { type Database, DatabaseUnavailable, type Transaction } from './database.js';

/** For a statement, the wait for its connection included. */
const TIMEOUT_MS = 4000;
const SHORTEST_TIMEOUT_MS = 500;

// By SQLSTATE, what says nothing about the request: connection exceptions, which are also PgBouncer's own errors;
// insufficient resources; operator intervention; disk errors; a standby after a failover; a deadlock or a lock timeout.
const OUTAGE = /^(08|53|57|58|25006|40001|40P01|55P03)/;

/** A pool that the app gave stays the app's: it is neither configured nor closed here. */
export async function openPostgres(target: string | Pool, log: Logger): Promise<Database> {
  const { pool, end } =
    typeof target === 'string' ? createPool(target, log) : { pool: target, end: async (): Promise<void> => {} };
  const breaker: Breaker = createBreaker(() => withClient(pool, breaker, (client) => client.query('select 1')));
  async function unlessHanging<Result>(work: (client: Transaction) => Promise<Result>): Promise<Result> {
    breaker.check();
    return withClient(pool, breaker, work);
  }
  function close(): Promise<void> {
    breaker.stop();
    return end();
  }
  const database: Database = {
    query: (sql, values) => unlessHanging((client) => client.query(sql, values)),
    transaction: (work) =>
      unlessHanging(async (client) => {
        // What is read after taking a lock must show its last holder's work, whatever the database's default is.
        await client.query('begin isolation level read committed');
        const result = await work(client);
        await client.query('commit');
        return result;
      }),
    close,
  };
  try {
    await database.query('select 1');
  } catch (error) {
    await close();
    throw cannotConnect(target, error);
  }
  return database;
}

function createPool(connectionString: string, log: Logger): { pool: Pool; end(): Promise<void> } {
  const pool = new pg.Pool({
    connectionString,
    connectionTimeoutMillis: TIMEOUT_MS,
    application_name: 'grantry',
    // A statement without a time limit would otherwise wait for good on a host that has vanished.
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    // Nor does a goodbye that is never answered keep the process alive.
    allowExitOnIdle: true,
  });
  // Without a listener, an idle connection that breaks would end the process.
  pool.on('error', (error) => log.warn({ cause: error.message }, 'lost an idle database connection'));
  // So would one that breaks in the packet that opens it, after the pool has let go and before we have it.
  pool.on('connect', (client) => client.on('error', () => {}));
  return { pool, end: () => pool.end() };
}

/** An app's pool may have no time limit of its own. */
function connect(pool: Pool): Promise<PoolClient> {
  return new Promise((resolve, reject) => {
    let isLate = false;
    const timer = setTimeout(() => {
      isLate = true;
      reject(new DatabaseUnavailable(`no connection within ${TIMEOUT_MS / 1000} seconds`));
    }, TIMEOUT_MS);
    // It throws at once for a URL that it cannot read.
    new Promise<PoolClient>((connected) => connected(pool.connect()))
      .then(
        (client) => (isLate ? client.release(false) : resolve(client)),
        (error) => reject(unavailable(error)),
      )
      .finally(() => clearTimeout(timer));
  });
}

async function withClient<Result>(
  pool: Pool,
  breaker: Breaker,
  work: (client: Transaction) => Promise<Result>,
): Promise<Result> {
  const askedAt = performance.now();
  const client = await connect(pool).catch((error) => breaker.failed(error, askedAt));
  let waitingSince: number | undefined = askedAt;
  let isReleased = false;
  async function run<Row>(text: string, values: unknown[] | undefined, isLimited: boolean): Promise<Row[]> {
    if (isReleased) throw new Error('The transaction is closed. Await each statement inside it.');
    const since = waitingSince ?? performance.now();
    waitingSince = undefined;
    const left = Math.max(SHORTEST_TIMEOUT_MS, Math.round(since + TIMEOUT_MS - performance.now()));
    const query = { text, values, query_timeout: isLimited ? left : undefined };
    const { rows, command } = await send(client, query).catch((error) => breaker.failed(error, since));
    breaker.answered();
    // PostgreSQL reports this as a success.
    if (text === 'commit' && command === 'ROLLBACK')
      throw new Error('The transaction was rolled back, because a statement in it failed. Let that error through.');
    return rows as Row[];
  }
  // The pool listens only to idle connections. Here the failing statement reports the break.
  const ignore = (): void => {};
  client.on('error', ignore);
  let failed = true;
  try {
    const result = await work({
      query: (text, values) => run(text, values, true),
      slowQuery: (text, values) => run(text, values, false),
      script: async (text) => void (await run(text, undefined, false)),
    });
    failed = false;
    return result;
  } finally {
    isReleased = true;
    client.off('error', ignore);
    // Dropping the connection rolls back, even where a statement is still hanging.
    client.release(failed);
  }
}

async function send(
  client: PoolClient,
  query: { text: string; values?: unknown[]; query_timeout?: number },
): ReturnType<PoolClient['query']> {
  try {
    return await client.query(query);
  } catch (error) {
    // A fatal error is about the connection, as when PgBouncer passes on that its own login was refused.
    const isAboutStatement = error instanceof Error && 'severity' in error && error.severity !== 'FATAL';
    const wasAnswered = isAboutStatement && !OUTAGE.test(errorCode(error) ?? '');
    throw wasAnswered ? error : unavailable(error);
  }
}

function unavailable(cause: unknown): DatabaseUnavailable {
  const reason = (cause instanceof Error && cause.message) || errorCode(cause);
  return new DatabaseUnavailable(reason ?? 'no answer', { cause });
}
