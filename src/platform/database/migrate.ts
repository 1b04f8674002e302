import { readdir, readFile } from 'node:fs/promises';
import type { Logger } from '../log/logger.js';
import { errorCode, SetupError } from '../settings/setup-error.js';
import { type Database, lockForSetup, type Transaction } from './database.js';

const FOLDER = new URL('../../../migrations/', import.meta.url);
const READ_ONLY = '25006';
const INSUFFICIENT_PRIVILEGE = '42501';

export async function knownMigrations(): Promise<string[]> {
  return (await readdir(FOLDER)).filter((name) => name.endsWith('.sql')).sort();
}

/** Applies the missing files of `migrations/` in order, all or none. */
export async function migrate(database: Database, schema: string, log: Logger): Promise<void> {
  const known = await knownMigrations();
  try {
    const applied = await database.transaction((transaction) => applyMissing(transaction, schema, known));
    if (applied.length > 0) log.info({ migrations: applied }, 'migrated the database');
  } catch (thrown) {
    // A standby's refusal to write counts as an outage everywhere but here.
    const error = errorCode(Object(thrown).cause) === READ_ONLY ? Object(thrown).cause : thrown;
    if (!(error instanceof Error && 'severity' in error)) throw error;
    if (errorCode(error) !== INSUFFICIENT_PRIVILEGE) {
      throw new SetupError(
        `Cannot migrate the database: ${error.message}. DATABASE_URL must name a primary that takes writes.`,
      );
    }
    throw new SetupError(
      `The database user may not create or use the schema "${schema}". As an administrator, run: create schema ${schema} authorization <user>; or make the user the owner of that schema and its tables.`,
    );
  }
}

async function applyMissing(transaction: Transaction, schema: string, known: string[]): Promise<string[]> {
  await lockForSetup(transaction);
  // "create schema if not exists" would demand the right to create one even where it exists.
  const schemas = await transaction.query('select from pg_namespace where nspname = $1', [schema]);
  if (schemas.length === 0) await transaction.script(`create schema "${schema}"`);
  await transaction.script(
    'create table if not exists grantry.migrations (name text primary key, applied_at timestamptz not null default now())',
  );

  const rows = await transaction.query<{ name: string }>('select name from grantry.migrations');
  const applied = rows.map(({ name }) => name);
  const foreign = applied.find((name) => !known.includes(name));
  if (foreign) {
    throw new SetupError(
      `A newer Grantry has migrated this database (${foreign}). Upgrade, or restore an older backup.`,
    );
  }

  const missing = known.filter((name) => !applied.includes(name));
  for (const name of missing) {
    await transaction.script(await readFile(new URL(name, FOLDER), 'utf8'));
    await transaction.query('insert into grantry.migrations (name) values ($1)', [name]);
  }
  return missing;
}
