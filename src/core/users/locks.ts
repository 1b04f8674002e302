// Changes to users take turns. Where a transaction needs both locks it takes the user's first, or two could deadlock.
import type { Queryable } from '../../platform/database/database.js';

/** For a change to one account, so that none can slip in between a sign-out and what that revokes. */
export function lockUser(transaction: Queryable, ...subjects: string[]): Promise<unknown> {
  return transaction.query(
    `select pg_advisory_xact_lock(hashtext('grantry user'), key)
     from (select hashtext(subject) as key from unnest($1::text[]) as subject order by 1) as sorted`,
    [subjects],
  );
}

/** So that no two changes can take one name or id, or each remove one of the last two admins. */
export function lockUsers(transaction: Queryable): Promise<unknown> {
  return transaction.query("select from pg_advisory_xact_lock(hashtext('grantry users'))");
}
