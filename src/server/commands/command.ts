// What the CLI can ask for. It runs these in its own process, or sends them to a running server (control-socket.ts).

import { userInfo } from 'node:os';
import type { ClientRecord } from '../../core/clients/client.js';
import { readKeys, type StoredKey } from '../../core/keys/store.js';
import { ownerActor, userActor } from '../../core/operations/actor.js';
import type { OperationDeps } from '../../core/operations/operation.js';
import type { OperationName } from '../../core/operations/operations.js';
import { performer } from '../../core/operations/perform.js';
import type { Streams } from '../../core/operations/streams.js';
import { ADMIN_ROLE } from '../../core/resources/admin-scopes.js';
import type { Settings } from '../../core/settings/schema.js';
import { findUser } from '../../core/users/lookup.js';
import type { Database } from '../../platform/database/database.js';
import { appliedMigrations, migrationStatus } from '../../platform/database/migrate.js';

/** A command's request to read something about the installation. It changes nothing. */
export interface Question {
  question: 'routes' | 'state';
}

export interface DatabaseState {
  applied: string[];
  /** By how many milliseconds the database's clock is ahead of this machine's. */
  clockAhead: number;
  /** Undefined unless the database has exactly this version's migrations. */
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
  // The database read its clock at some moment in between, so a slow answer does not count as a difference.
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

/** A command's request to run an operation. */
export interface Command {
  name: OperationName;
  input: unknown;
  /** The user with whose rights, and under whose name, it runs. */
  as?: string;
}

export async function runCommand(
  deps: OperationDeps,
  { name, input, as }: Command,
  streams?: Partial<Streams>,
): Promise<unknown> {
  const actor = as === undefined ? ownerActor('cli', systemUser()) : userActor('cli', await findUser(deps, as));
  return performer(deps)(actor, name, input, streams);
}

/** A container can run under an id that has no name. */
function systemUser(): string | undefined {
  try {
    return userInfo().username;
  } catch {
    return undefined;
  }
}
