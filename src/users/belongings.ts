import type { Queryable } from '../db/database.js';

// For a user of the built-in store, a trigger on each of these does the same.
const TABLES = [
  'clients',
  'factors',
  // Each has a column "subject".
];

/** Deletes what would let someone sign in as a user of another source, whom the app has deleted. */
export async function forgetUser(database: Queryable, subject: string): Promise<void> {
  for (const table of TABLES) await database.query(`delete from grantry.${table} where subject = $1`, [subject]);
}
