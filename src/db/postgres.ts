import pg from 'pg';
import type { Pool, PoolClient } from '../config/schema.js';
import { errorCode, SetupError } from '../config/setup-error.js';
import type { Logger } from '../log/logger.js';
import { type Breaker, createBreaker } from './breaker.js';
import { type Database, DatabaseUnavailable, type Transaction } from './database.js';

/** For a statement, the wait for its connection included. */
const TIMEOUT_MS = 4000;
const SHORTEST_TIMEOUT_MS = 500;

// By SQLSTATE, what says nothing about the request: connection exceptions, which are also PgBouncer's own errors;
// insufficient resources; operator intervention; disk errors; a standby after a failover; a deadlock or a lock timeout.
const OUTAGE = /^(08|53|57|58|25006|40001|40P01|55P03)/;

const UNTRUSTED = "Its certificate is not trusted. Add sslrootcert=<the file of its CA's certificate> to DATABASE_URL.";

const CONNECTION_FIXES: Record<string, string> = {
  DEPTH_ZERO_SELF_SIGNED_CERT: UNTRUSTED,
  SELF_SIGNED_CERT_IN_CHAIN: UNTRUSTED,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: UNTRUSTED,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: UNTRUSTED,
  ECONNREFUSED: 'Nothing listens there. Start PostgreSQL, or correct the host and port in DATABASE_URL.',
  ENOTFOUND: 'The host name is unknown. Correct it in DATABASE_URL.',
  ERR_INVALID_URL: 'DATABASE_URL is not a valid URL. Percent-encode characters such as # / ? in its password.',
  '28P01': 'It refused the user name or password. Correct them in DATABASE_URL.',
  '3D000': 'That database does not exist. Create it, or correct its name in DATABASE_URL.',
};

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
    pool
      .connect()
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

function cannotConnect(target: string | Pool, error: unknown): SetupError {
  const url = typeof target === 'string' ? URL.parse(target) : null;
  // With a stray "/", "?" or "#" in the password, part of it would be taken for the host or the path.
  const place = url && !`${url.pathname}${url.search}${url.hash}`.includes('@') ? ` at ${url.host}${url.pathname}` : '';
  const { cause, message } = error instanceof Error ? error : new Error(String(error));
  const fix =
    CONNECTION_FIXES[errorCode(cause) ?? ''] ?? `${message}. Check DATABASE_URL, and that PostgreSQL is running.`;
  return new SetupError(`Cannot connect to the PostgreSQL database${place}. ${fix}`);
}
