import type { Settings } from '../config/schema.js';
import { SetupError } from '../config/setup-error.js';
import type { Queryable } from '../db/database.js';
import { htpasswdUserSource } from './htpasswd-source.js';
import { createSqlSource } from './sql-source.js';
import type { UserSource } from './user.js';

/** The source that the settings name, if they name one. A wrong table or column stops the start. */
export async function openDeclaredSource(
  database: Queryable,
  { userSource }: Settings,
): Promise<UserSource | undefined> {
  if (userSource?.htpasswd) return htpasswdUserSource(userSource.htpasswd);
  if (!userSource?.sql) return undefined;
  const source = createSqlSource(database, userSource.sql);
  try {
    await source.findActive?.([]);
    for (const sql of [userSource.sql.rolesQuery, userSource.sql.detailsQuery])
      if (sql) await database.query(sql, [null]);
  } catch (error) {
    if (!(error instanceof Error && 'severity' in error)) throw error;
    throw new SetupError(
      `userSource.sql does not fit the database: ${error.message}. Correct its table, columns or queries.`,
    );
  }
  return source;
}
