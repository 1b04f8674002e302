// What a command asks about an installation, of its own process or of a running server. No answer changes anything.

import type { ClientRecord } from '../core/clients/client.js';
import { readKeys, type StoredKey } from '../core/keys/store.js';
import { ADMIN_ROLE } from '../core/resources/admin-scopes.js';
import type { Settings } from '../core/settings/schema.js';
import type { Database } from '../platform/database/database.js';
import { appliedMigrations, migrationStatus } from '../platform/database/migrate.js';

export interface Question {
  question: 'routes' | 'state';
}

export interface DatabaseState {
  applied: string[];
  /** By how many milliseconds the database's clock is ahead of this machine's. */
  clockAhead: number;
  /** Only where the tables are those of this version. */
  contents?: { keys: StoredKey[]; clients: ClientRecord[]; hasAdmin: boolean };
}

export async function readState({
  database,
  settings,
}: {
  database: Database;
  settings: Settings;
}): Promise<DatabaseState> {
  const applied = await appliedMigrations(database, settings.schema);
  const before = Date.now();
  const [time] = await database.query<{ now: number }>(
    'select (extract(epoch from clock_timestamp()) * 1000)::float8 as now',
  );
  // The database read its clock at some moment in between, so a slow answer is no difference.
  const now = Number(time?.now);
  const clockAhead = now - Math.min(Math.max(now, before), Date.now());

  if (migrationStatus(applied, []).some(({ state }) => state !== 'applied')) return { applied, clockAhead };
  const admins = await database.query('select from grantry.users where active and $1 = any (roles) limit 1', [
    ADMIN_ROLE,
  ]);
  const clients = await database.query<ClientRecord>(
    "select id, source, metadata from grantry.clients where source = 'operator' order by id",
  );
  const keys = await readKeys(database);
  return { applied, clockAhead, contents: { keys, clients, hasAdmin: admins.length > 0 } };
}
