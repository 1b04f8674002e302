import { type EventEmitter, setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import type { Logger } from '../log/logger.js';
import { errorCode, SetupError } from '../settings/setup-error.js';
import { type Breaker, createBreaker } from './breaker.js';
import { cancelStatement } from './cancel.js';
import { type Database, DatabaseUnavailable, type Pool, type PoolClient, type Transaction } from './database.js';

/** The time limit of a statement, including the wait for its connection. */
const TIMEOUT_MS = 4000;
const MIN_TIMEOUT_MS = 500;
/** How much longer a request waits for the end of a statement that has timed out. */
const CANCEL_WAIT_MS = 500;

// The SQLSTATEs that mean an outage: connection exceptions, which include PgBouncer's own errors; insufficient
// resources; operator intervention; disk errors; a standby after a failover; a deadlock or a lock timeout.
const OUTAGE = /^(08|53|57|58|25006|40001|40P01|55P03)/;

interface Connections {
  pool: Pool;
  breaker: Breaker;
  /** Ends the statement that may still run on a connection, and then drops it. Resolves once a retry is safe. */
  abandon(client: PoolClient): Promise<void>;
}

/** If the app passes its own pool, that pool is neither configured nor closed here. */
export async function openPostgres(target: string | Pool, log: Logger): Promise<Database> {
  const { pool, end } =
    typeof target === 'string' ? createPool(target, log) : { pool: target, end: async (): Promise<void> => {} };
  const breaker: Breaker = createBreaker(() => withClient(connections, (client) => client.query('select 1')));
  const giveUp = new AbortController();
  setMaxListeners(0, giveUp.signal);
  const connections: Connections = {
    pool,
    breaker,
    abandon(client): Promise<void> {
      const { stopped, closed } = cancelStatement(pool, client, giveUp.signal);
      void closed.then(() => client.release(true));
      return Promise.race([stopped, sleep(CANCEL_WAIT_MS, undefined, { ref: false })]);
    },
  };
  function close(): Promise<void> {
    breaker.stop();
    setTimeout(() => giveUp.abort(), CANCEL_WAIT_MS).unref();
    return end();
  }
  const database: Database = {
    async query<Row>(sql: string, values?: unknown[]): Promise<Row[]> {
      breaker.check();
      return withClient(connections, (client) => client.query<Row>(sql, values));
    },
    async transaction<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> {
      breaker.check();
      async function commitOrThrow(client: Transaction): Promise<Result> {
        // What is read after taking a lock must show its last holder's work, whatever the database's default is.
        await client.query('begin isolation level read committed');
        const result = await work(client);
        await client.query('commit');
        return result;
      }
      return withClient(connections, commitOrThrow, { isTransaction: true });
    },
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
    // A statement without a time limit would otherwise wait forever on a host that has vanished.
    keepAlive: true,
    keepAliveInitialDelayMillis: 10_000,
    // A connection whose close the server never confirms must not keep the process alive.
    allowExitOnIdle: true,
  });
  // Without a listener, an idle connection that breaks would end the process.
  pool.on('error', (error) => log.warn({ cause: error.message }, 'lost an idle database connection'));
  // The same holds for a connection that breaks between leaving the pool and reaching our own listener.
  pool.on('connect', (client) => client.on('error', () => {}));
  return { pool, end: () => pool.end() };
}

/** Takes a connection within the time limit, because an app's pool may have none of its own. */
function connect(pool: Pool): Promise<PoolClient> {
  return new Promise((resolve, reject) => {
    let isLate = false;
    const timer = setTimeout(() => {
      isLate = true;
      reject(new DatabaseUnavailable(`no connection within ${TIMEOUT_MS / 1000} seconds`));
    }, TIMEOUT_MS);
    // pool.connect() throws synchronously for a URL that it cannot read.
    new Promise<PoolClient>((connected) => connected(pool.connect()))
      .then(
        (client) => (isLate ? client.release(false) : resolve(client)),
        (error) => reject(unavailable(error)),
      )
      .finally(() => clearTimeout(timer));
  });
}

async function withClient<Result>(
  { pool, breaker, abandon }: Connections,
  work: (client: Transaction) => Promise<Result>,
  { isTransaction = false } = {},
): Promise<Result> {
  const askedAt = performance.now();
  const client = await connect(pool).catch((error) => breaker.failed(error, askedAt));
  let waitingSince: number | undefined = askedAt;
  let isClosed = false;
  let hadOutage = false;
  let isUnreplicated = false;
  let abandoned: { error: DatabaseUnavailable; stopped: Promise<void> } | undefined;

  function failed(error: unknown, since: number): never {
    const isAnswer = error instanceof Error && 'severity' in error;
    // A fatal error is about the connection, as when PgBouncer passes on that its own login was refused.
    if (isAnswer && error.severity !== 'FATAL' && !OUTAGE.test(errorCode(error) ?? '')) throw error;
    const outage = unavailable(error);
    hadOutage = true;
    if (!isAnswer) abandoned ??= { error: outage, stopped: abandon(client) };
    return breaker.failed(outage, since);
  }

  async function send<Row>(text: string, values: unknown[] | undefined, isLimited: boolean): Promise<Row[]> {
    if (abandoned) throw abandoned.error;
    const since = waitingSince ?? performance.now();
    waitingSince = undefined;
    const left = Math.max(MIN_TIMEOUT_MS, Math.round(since + TIMEOUT_MS - performance.now()));
    const query = { text, values, query_timeout: isLimited ? left : undefined };
    const { rows, command } = await client.query(query).catch((error) => failed(error, since));
    breaker.answered();
    // PostgreSQL reports the following two failures as successes.
    if (isUnreplicated) throw new DatabaseUnavailable('the synchronous standby has not confirmed the commit');
    if (text === 'commit' && command === 'ROLLBACK')
      throw new Error('The transaction was rolled back, because a statement in it failed. Let that error through.');
    return rows as Row[];
  }

  async function run<Row>(text: string, values: unknown[] | undefined, isLimited: boolean): Promise<Row[]> {
    if (isClosed) throw new Error('The transaction is closed. Await each statement inside it.');
    return send(text, values, isLimited);
  }

  // PostgreSQL warns when the wait for a standby is cancelled. The warning is translated and has no code of its own.
  function onNotice({ routine }: { routine?: string }): void {
    if (routine === 'SyncRepWaitForLSN') isUnreplicated = true;
  }
  // The pool listens for errors only on idle connections. On this one, the failing statement reports the error.
  const ignore = (): void => {};
  const events = client as unknown as EventEmitter;
  events.on('error', ignore).on('notice', onNotice);
  let isReusable = false;
  try {
    const result = await work({
      query: (text, values) => run(text, values, true),
      slowQuery: (text, values) => run(text, values, false),
      script: async (text) => void (await run(text, undefined, false)),
    });
    isReusable = true;
    return result;
  } catch (error) {
    isClosed = true;
    // After an outage the connection is dropped, which rolls back too: it may lead to what is now a standby.
    if (isTransaction && !hadOutage) isReusable = await send('rollback', undefined, true).then(Boolean, () => false);
    throw error;
  } finally {
    isClosed = true;
    events.off('notice', onNotice);
    if (abandoned) await abandoned.stopped;
    else {
      events.off('error', ignore);
      client.release(!isReusable);
    }
  }
}

function unavailable(cause: unknown): DatabaseUnavailable {
  const reason = (cause instanceof Error && cause.message) || errorCode(cause);
  return new DatabaseUnavailable(reason ?? 'no answer', { cause });
}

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

function cannotConnect(target: string | Pool, error: unknown): SetupError {
  const url = typeof target === 'string' ? URL.parse(target) : null;
  // With a stray "/", "?" or "#" in the password, part of it would be taken for the host or the path.
  const place = url && !`${url.pathname}${url.search}${url.hash}`.includes('@') ? ` at ${url.host}${url.pathname}` : '';
  const { cause, message } = error instanceof Error ? error : new Error(String(error));
  const fix =
    CONNECTION_FIXES[errorCode(cause) ?? ''] ?? `${message}. Check DATABASE_URL, and that PostgreSQL is running.`;
  return new SetupError(`Cannot connect to the PostgreSQL database${place}. ${fix}`);
}
