// Reads only: not even the table of migrations is made.
import type { Queryable } from './database.js';
import { knownMigrations } from './migrate.js';
import type { ModuleMigrations } from './module-migrations.js';

export interface MigrationStatus {
  /** A module's is `module/file`. */
  name: string;
  /** An unknown one was applied by a newer version. */
  state: 'applied' | 'pending' | 'unknown';
}

export async function appliedMigrations(database: Queryable, schema: string): Promise<string[]> {
  const tables = await database.query<{ name: string }>(
    'select tablename as name from pg_tables where schemaname = $1',
    [schema],
  );
  const read = async (table: string, label: string): Promise<{ name: string }[]> =>
    tables.some(({ name }) => name === table)
      ? database.query(`select ${label} as name from grantry.${table} order by 1`)
      : [];
  const rows = [...(await read('migrations', 'name')), ...(await read('module_migrations', "module || '/' || name"))];
  return rows.map(({ name }) => name);
}

/** Those of a module that has been removed are left out. */
export async function migrationStatus(applied: string[], modules: ModuleMigrations[]): Promise<MigrationStatus[]> {
  const known = [
    ...(await knownMigrations()),
    ...modules.flatMap(({ module, files }) => [...files.keys()].map((file) => `${module}/${file}`)),
  ];
  const isInUse = (name: string): boolean =>
    !name.includes('/') || modules.some(({ module }) => name.startsWith(`${module}/`));
  return [
    ...known.map((name) => ({ name, state: applied.includes(name) ? 'applied' : 'pending' }) as const),
    ...applied
      .filter((name) => isInUse(name) && !known.includes(name))
      .map((name) => ({ name, state: 'unknown' }) as const),
  ];
}
