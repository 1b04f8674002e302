// Advisory locks that serialize changes to users. A transaction that needs both takes `lockUser` first, to avoid
// deadlocks.

import type { Queryable } from '../../platform/database/database.js';

/** Locks single accounts, so that no change can come between a sign-out and its revocations. */
export function lockUser(transaction: Queryable, ...subjects: string[]): Promise<unknown> {
  return transaction.query(
    `select pg_advisory_xact_lock(hashtext('grantry user'), key)
     from (select hashtext(subject) as key from unnest($1::text[]) as subject order by 1) as sorted`,
    [subjects],
  );
}

/** Locks all users, so that two changes cannot take one name or id, or each remove one of the last two admins. */
export function lockUsers(transaction: Queryable): Promise<unknown> {
  return transaction.query("select from pg_advisory_xact_lock(hashtext('grantry users'))");
}
