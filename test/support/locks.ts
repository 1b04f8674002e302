import { expect } from 'vitest';
import { connectionTo } from './connections.js';
import { queryPostgres } from './database.js';

/** Takes a lock with this statement. Returns the function that gives it up. */
export async function holdLock(url, statement) {
  const holder = await connectionTo(url);
  await holder.query(`begin; ${statement}`);
  return () => holder.end();
}

/** Refresh tokens can then be read, but not used up. */
export const lockRefreshTokens = (url) => holdLock(url, 'lock table grantry.refresh_tokens in share mode');

// The jobs that prune start with a server and at intervals, and wait for a locked table too. They skip locked rows.
const BLOCKED = `select pid, query from pg_stat_activity
  where datname = current_database() and wait_event_type = 'Lock' and query not like '%skip locked%'`;

/** The statements that wait for a lock in this database, apart from pruning. */
export const blockedIn = (url) => queryPostgres(url, BLOCKED);

export const untilBlocked = (url, count) => expect.poll(() => blockedIn(url)).toHaveLength(count);

/** Sends a form that creates a client twice, the second time as if the first had died. Both wait until `release`. */
export async function takeOverForm(server, send) {
  const { database } = server.settings;
  const release = await holdLock(database, 'lock table grantry.clients in share mode');
  const first = send();
  await untilBlocked(database, 1);
  await server.sql('update grantry.form_submissions set expires_at = now()');
  const second = send();
  await untilBlocked(database, 2);
  return { first, second, release };
}
