import type { Queryable } from '../../platform/database/database.js';

// Each has a column "subject". For a user of the built-in store, a trigger on each does the same.
const TABLES = ['clients', 'factors', 'upstream_identities', 'mail_links', 'mail_languages', 'recovery_codes'];

/** Deletes what would let someone sign in as a user of another source, whom the app has deleted. */
export async function purgeUserData(database: Queryable, subject: string): Promise<void> {
  for (const table of TABLES) await database.query(`delete from grantry.${table} where subject = $1`, [subject]);
}
