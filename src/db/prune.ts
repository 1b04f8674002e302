import { describeError, type Logger } from '../log/logger.js';
import type { Database } from './database.js';

const INTERVAL_MS = 5 * 60_000;
const BATCH = 1000;

// Refresh tokens come before their grants, so that few are left to cascade.
const EXPIRING_TABLES = [
  'sessions',
  'sign_ins',
  'pending_authorizations',
  'pushed_requests',
  'device_codes',
  'used_proofs',
  'logout_notices',
  'clients',
  'refresh_tokens',
  'grants',
  'revocations',
  'declared_clients',
  'throttles',
];

/** Deletes expired rows now and every few minutes. Returns the function that stops it. */
export function startPruning(database: Database, log: Logger): () => Promise<void> {
  let stopped = false;

  async function prune(table: string): Promise<void> {
    // Small batches hold few locks, and instances that prune together skip each other's rows. The margin covers a
    // request that found a row just before it expired, and an instance whose clock is behind the database's.
    const sql = `delete from grantry.${table} where ctid = any (array(
      select ctid from grantry.${table} where expires_at < now() - interval '5 minutes'
      limit ${BATCH} for update skip locked)) returning 1`;
    let deleted = BATCH;
    while (!stopped && deleted === BATCH) deleted = (await database.query(sql)).length;
  }

  async function pruneAll(): Promise<void> {
    try {
      for (const table of EXPIRING_TABLES) await prune(table);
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
