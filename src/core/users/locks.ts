// Advisory locks that serialize changes to users. A transaction that needs both takes `lockUser` first, to avoid
// deadlocks.

// Changes to users take turns. Where a transaction needs both locks it takes the user's first, or two could deadlock.
import type { Queryable } from '../../platform/database/database.js';

/** Locks single accounts, so that no change can come between a sign-out and its revocations. */
export function lockUser(transaction: Queryable, ...subjects: string[]): Promise<unknown> {
  return transaction.query(
    `select pg_advisory_xact_lock(hashtext('grantry user'), key)
     from (select hashtext(subject) as key from unnest($1::text[]) as subject order by 1) as sorted`,
    [subjects],
  );
}

/**
 * Locks the whole store, so that two changes cannot take the same name or id, or each remove one of the last two
 * admins.
 */
export function lockUsers(transaction: Queryable): Promise<unknown> {
  return transaction.query("select from pg_advisory_xact_lock(hashtext('grantry users'))");
}
