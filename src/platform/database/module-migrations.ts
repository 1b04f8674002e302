// Each module's migrations are recorded under its name, apart from ours. So a module can be removed, and its rows
// here are simply not looked at.

import type { Logger } from '../log/logger.js';
import { SetupError } from '../settings/setup-error.js';
import { readTextFile } from '../settings/text-file.js';
import { type Database, lockForSetup, type Transaction } from './database.js';

export interface ModuleMigrations {
  module: string;
  /** Paths by name, in order. */
  files: ReadonlyMap<string, string>;
}

/** Applies the missing files of all modules, all or none. */
export async function migrateModules(database: Database, modules: ModuleMigrations[], log: Logger): Promise<void> {
  if (modules.length === 0) return;
  const applied = await database.transaction(async (transaction) => {
    await lockForSetup(transaction);
    await transaction.script(
      `create table if not exists grantry.module_migrations (
         module text, name text, applied_at timestamptz not null default now(), primary key (module, name))`,
    );
    const names: string[] = [];
    for (const each of modules) names.push(...(await applyMissing(transaction, each)));
    return names;
  });
  if (applied.length > 0) log.info({ migrations: applied }, 'migrated the modules');
}

async function applyMissing(transaction: Transaction, { module, files }: ModuleMigrations): Promise<string[]> {
  const rows = await transaction.query<{ name: string }>(
    'select name from grantry.module_migrations where module = $1',
    [module],
  );
  const foreign = rows.find(({ name }) => !files.has(name));
  if (foreign) {
    throw new SetupError(
      `The database has the migration ${foreign.name} of the module ${module}, which the module lacks. Upgrade the module, or put that file back.`,
    );
  }
  const missing = [...files].filter(([name]) => !rows.some((row) => row.name === name));
  for (const [name, path] of missing) {
    await transaction.script(readTextFile(path) ?? '').catch((error) => {
      if (!(error instanceof Error && 'severity' in error)) throw error;
      throw new SetupError(`The migration ${path} failed, and no module's was applied: ${error.message}.`);
    });
    await transaction.query('insert into grantry.module_migrations (module, name) values ($1, $2)', [module, name]);
  }
  return missing.map(([name]) => `${module}/${name}`);
}
