import { describeError, type Logger } from '../log/logger.js';
import type { Database } from './database.js';

const INTERVAL_MS = 5 * 60_000;
const BATCH = 1000;
// For a request that found a row just before it expired, and an instance whose clock is behind the database's.
const MARGIN = 300;
// An import clears up after itself, unless it is killed.
const ABANDONED = 6 * 3600;

// Refresh tokens come before their grants, so that few are left to cascade.
const EXPIRING_TABLES = [
  'sessions',

  'pending_authorizations',
  'upstream_attempts',
  'pushed_requests',
  'device_codes',
  'used_proofs',
  'failed_uses',
  'use_reports',
  'logout_notices',
  'outbox',
  'mail_links',
  'clients',
  'refresh_tokens',
  'grants',
  'revocations',
  'declared_clients',
  'throttles',
  'signing_keys',
];

const HISTORY_TABLES = ['audit_log', 'activity', 'client_failures'];

/** Deletes expired rows, and history that is older than `retention` seconds. Returns the function that stops it. */
export function startPruning(database: Database, retention: number, log: Logger): () => Promise<void> {
  let stopped = false;

  async function prune(table: string, column: string, age: number): Promise<void> {
    // Small batches hold few locks, and instances that prune together skip each other's rows.
    const sql = `delete from grantry.${table} where ctid = any (array(
      select ctid from grantry.${table} where ${column} < now() - make_interval(secs => $1)
      order by ${column} limit ${BATCH} for update skip locked)) returning 1`;
    let deleted = BATCH;
    while (!stopped && deleted === BATCH) deleted = (await database.query(sql, [age])).length;
  }

  async function pruneAll(): Promise<void> {
    try {
      for (const table of EXPIRING_TABLES) await prune(table, 'expires_at', MARGIN);
      await prune('staged_users', 'staged_at', ABANDONED);
      for (const table of HISTORY_TABLES) await prune(table, 'at', retention);
    } catch (error) {
      log.warn(describeError(error), 'could not prune expired rows');
    }
  }

  let running = pruneAll();
  const timer = setInterval(() => {
    running = running.then(pruneAll);
  }, INTERVAL_MS).unref();

  return () => {
    stopped = true;
    clearInterval(timer);
    return running;
  };
}
