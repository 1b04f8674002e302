import pg from 'pg';
import type { Pool, PoolClient } from '../config/schema.js';
import { errorCode, SetupError } from '../config/setup-error.js';
import type { Logger } from '../log/logger.js';
import { type Database, DatabaseUnavailable, type Transaction } from './database.js';

const TIMEOUT_MS = 4000;

// SQLSTATE classes: connection exception, insufficient resources, operator intervention.
const OUTAGE = /^(08|53|57)/;

const CONNECTION_FIXES: Record<string, string> = {
  ECONNREFUSED: 'Nothing listens there. Start PostgreSQL, or correct the host and port in DATABASE_URL.',
  ENOTFOUND: 'The host name is unknown. Correct it in DATABASE_URL.',
  ERR_INVALID_URL: 'DATABASE_URL is not a valid URL. Percent-encode characters such as # / ? in its password.',
  '28P01': 'It refused the user name or password. Correct them in DATABASE_URL.',
  '3D000': 'That database does not exist. Create it, or correct its name in DATABASE_URL.',
};

/** A pool that the app gave stays the app's: it is neither configured nor closed here. */
export async function openPostgres(target: string | Pool, log: Logger): Promise<Database> {
  const { pool, close } =
    typeof target === 'string' ? createPool(target, log) : { pool: target, close: async (): Promise<void> => {} };
  const database: Database = {
    query: (sql, values) => withClient(pool, (client) => client.query(sql, values)),
    transaction: (work) =>
      withClient(pool, async (client) => {
        await client.query('begin');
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

function createPool(connectionString: string, log: Logger): { pool: Pool; close(): Promise<void> } {
  const pool = new pg.Pool({ connectionString, connectionTimeoutMillis: TIMEOUT_MS, application_name: 'grantry' });
  // Without a listener, an idle connection that breaks would end the process.
  pool.on('error', (error) => log.warn({ cause: error.message }, 'lost an idle database connection'));
  return { pool, close: () => pool.end() };
}

async function withClient<Result>(pool: Pool, work: (client: Transaction) => Promise<Result>): Promise<Result> {
  let client: PoolClient;
  try {
    client = await pool.connect();
  } catch (error) {
    throw unavailable(error);
  }
  // The pool listens only to idle connections. Here the failing statement reports the break.
  const ignore = (): void => {};
  client.on('error', ignore);
  let failed = true;
  try {
    const result = await work({
      query: async <Row>(text: string, values?: unknown[]) =>
        (await send(client, { text, values, query_timeout: TIMEOUT_MS })).rows as Row[],
      slowQuery: async <Row>(text: string, values?: unknown[]) => (await send(client, { text, values })).rows as Row[],
      script: async (text) => void (await send(client, { text })),
    });
    failed = false;
    return result;
  } finally {
    client.off('error', ignore);
    // Dropping the connection rolls back, even where a statement is still hanging.
    client.release(failed);
  }
}

async function send(
  client: PoolClient,
  query: { text: string; values?: unknown[]; query_timeout?: number },
): Promise<{ rows: unknown[] }> {
  try {
    return await client.query(query);
  } catch (error) {
    const wasAnswered = error instanceof Error && 'severity' in error && !OUTAGE.test(errorCode(error) ?? '');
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
