// Applies the SQL files of the server and of its modules. The server's are recorded in the table `migrations`, and the
// modules' in `module_migrations`. The records of a module that has been removed are ignored, so it can come back.
import type { Logger } from '../log/logger.js';
import { errorCode, SetupError } from '../settings/setup-error.js';
import { readTextFile } from '../settings/text-file.js';
import { filesIn } from '../views/module-files.js';
import { type Database, lockForSetup, type Queryable, type Transaction } from './database.js';

const SERVER_FOLDER = new URL('../../../migrations/', import.meta.url);
const READ_ONLY = '25006';
const INSUFFICIENT_PRIVILEGE = '42501';

export interface MigratingModule {
  name: string;
  /** A folder of SQL files, which are applied in the order of their names. */
  migrations?: string | URL;
}

interface Migration {
  /** `FILE` for one of the server's, and `MODULE/FILE` for a module's. */
  name: string;
  module?: string;
  file: string;
  path: string;
}

export interface MigrationStatus {
  name: string;
  /** An unknown migration was applied by a newer version. */
  state: 'applied' | 'pending' | 'unknown';
}

/** Applies the pending migrations in one transaction: first the server's, then each module's. */
export async function migrate(
  database: Database,
  schema: string,
  log: Logger,
  modules: readonly MigratingModule[] = [],
): Promise<void> {
  try {
    const applied = await database.transaction((transaction) => applyPending(transaction, schema, modules));
    if (applied.length > 0) log.info({ migrations: applied }, 'migrated the database');
  } catch (thrown) {
    // A standby's refusal to write counts as an outage everywhere but here.
    const error = thrown instanceof Error && errorCode(thrown.cause) === READ_ONLY ? thrown.cause : thrown;
    if (!isSqlError(error)) throw error;
    throw new SetupError(
      errorCode(error) === INSUFFICIENT_PRIVILEGE
        ? `The database user may not create or use the schema "${schema}". As an administrator, run: create schema ${schema} authorization <user>; or make the user the owner of that schema and its tables.`
        : `Cannot migrate the database: ${error.message}. DATABASE_URL must name a primary that takes writes.`,
    );
  }
}

/** The names of the recorded migrations. This only reads, so it also works on an empty database. */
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

export function migrationStatus(applied: string[], modules: readonly MigratingModule[]): MigrationStatus[] {
  const known = knownMigrations(modules).map(({ name }) => name);
  const isInUse = (name: string): boolean =>
    !name.includes('/') || modules.some((module) => module.migrations && name.startsWith(`${module.name}/`));
  const unknown = applied.filter((name) => isInUse(name) && !known.includes(name));
  return [
    ...known.map((name): MigrationStatus => ({ name, state: applied.includes(name) ? 'applied' : 'pending' })),
    ...unknown.map((name): MigrationStatus => ({ name, state: 'unknown' })),
  ];
}

function knownMigrations(modules: readonly MigratingModule[]): Migration[] {
  const inFolder = (folder: MigratingModule['migrations'], module?: string): Migration[] =>
    [...filesIn(folder, module ? `the migrations of the module ${module}` : 'the migrations')]
      .filter(([file]) => file.endsWith('.sql'))
      .map(([file, path]) => ({ name: module ? `${module}/${file}` : file, module, file, path }));
  return [...inFolder(SERVER_FOLDER), ...modules.flatMap(({ name, migrations }) => inFolder(migrations, name))];
}

async function applyPending(
  transaction: Transaction,
  schema: string,
  modules: readonly MigratingModule[],
): Promise<string[]> {
  await lockForSetup(transaction);
  // "create schema if not exists" would demand the right to create one even where it exists.
  const schemas = await transaction.query('select from pg_namespace where nspname = $1', [schema]);
  if (schemas.length === 0) await transaction.script(`create schema "${schema}"`);
  await transaction.script(
    'create table if not exists grantry.migrations (name text primary key, applied_at timestamptz not null default now())',
  );
  if (modules.some(({ migrations }) => migrations)) {
    await transaction.script(
      `create table if not exists grantry.module_migrations (
         module text, name text, applied_at timestamptz not null default now(), primary key (module, name))`,
    );
  }

  const applied = await appliedMigrations(transaction, schema);
  const unknown = migrationStatus(applied, modules).find(({ state }) => state === 'unknown');
  if (unknown) throw migratedByNewerVersion(unknown.name);

  const pending = knownMigrations(modules).filter(({ name }) => !applied.includes(name));
  for (const { module, file, path } of pending) {
    await transaction.script(readTextFile(path) ?? '').catch((error) => {
      if (!module || !isSqlError(error)) throw error;
      throw new SetupError(`The migration ${path} failed, so none was applied: ${error.message}.`);
    });
    await (module
      ? transaction.query('insert into grantry.module_migrations (module, name) values ($1, $2)', [module, file])
      : transaction.query('insert into grantry.migrations (name) values ($1)', [file]));
  }
  return pending.map(({ name }) => name);
}

function migratedByNewerVersion(name: string): SetupError {
  const [module, file] = name.split(/\/(.*)/);
  return new SetupError(
    file
      ? `The database has the migration ${file} of the module ${module}, which the module lacks. Upgrade the module, or put that file back.`
      : `A newer Grantry has migrated this database (${name}). Upgrade, or restore an older backup.`,
  );
}

function isSqlError(error: unknown): error is Error {
  return error instanceof Error && 'severity' in error;
}
