// Access to the database for commands, either directly or through the running server.

import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { openKey, type StoredKey } from '../core/keys/store.js';
import type { Streams } from '../core/operations/streams.js';
import { ADMIN_ROLE } from '../core/resources/admin-scopes.js';
import type { Settings } from '../core/settings/schema.js';
import { createKeyring } from '../platform/crypto/keyring.js';
import type { Database } from '../platform/database/database.js';
import { DirectoryInUse } from '../platform/database/directory-lock.js';
import { openDatabase } from '../platform/database/open.js';
import type { Logger } from '../platform/log/logger.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { readTextFile } from '../platform/settings/text-file.js';
import { type DatabaseState, readState } from '../server/commands/command.js';
import { callServer } from '../server/commands/control-socket.js';

// How long to wait for a server that is starting, or for another command.
const WAIT_MS = 30_000;

/** Commands log nothing, because standard output is for the result. */
export const silent: Logger = { debug(): void {}, info(): void {}, warn(): void {}, error(): void {} };

/**
 * Only one process can open the embedded database. If a running server has it, the request is sent to that
 * server. Otherwise `runHere` does the work in this process, as soon as the database is free.
 */
export async function askServerOr<Result>(
  settings: Settings,
  request: Parameters<typeof callServer>[1],
  runHere: () => Promise<Result>,
  streams?: Partial<Streams>,
): Promise<Result> {
  const deadline = Date.now() + WAIT_MS;
  for (;;) {
    const answer = settings.database ? undefined : await callServer(settings.dataDir, request, streams);
    if (answer) return answer.result as Result;
    try {
      return await runHere();
    } catch (error) {
      if (!(error instanceof DirectoryInUse) || Date.now() > deadline) throw error;
    }
    await sleep(200);
  }
}

export async function withDatabase<Result>(
  settings: Settings,
  work: (database: Database) => Promise<Result>,
): Promise<Result> {
  const database = await openDatabase(settings, silent);
  try {
    return await work(database);
  } catch (error) {
    if (!(error instanceof Error && 'severity' in error)) throw error;
    throw new SetupError(
      `The database refused: ${error.message}. The user of DATABASE_URL must own the schema "${settings.schema}" and its tables.`,
    );
  } finally {
    await database.close();
  }
}

/** Reads the state of the database without migrating it, and without creating an embedded one. */
export async function inspectDatabase(settings: Settings): Promise<DatabaseState> {
  if (!settings.database && !existsSync(join(settings.dataDir, 'database'))) return { applied: [], clockAhead: 0 };
  return askServerOr(settings, { question: 'state' }, () =>
    withDatabase(settings, (database) => readState({ database, settings })),
  );
}

/** Returns the secrets that a server would use. Unlike a server, it does not generate one. */
export function existingSecrets({ secret, dataDir }: Settings): Settings['secret'] {
  const stored = secret ? undefined : readTextFile(join(dataDir, 'secret'))?.trim();
  return stored ? [stored] : secret;
}

export async function canDecryptKeys(secrets: Settings['secret'], keys: StoredKey[]): Promise<boolean> {
  if (!secrets) return keys.every(({ sealed }) => !sealed);
  const keyring = createKeyring(secrets);
  const opened = await Promise.allSettled(keys.map((key) => openKey(keyring, key)));
  return opened.every(({ status }) => status === 'fulfilled');
}

/** Whether the built-in store has no admin. With a `userSource`, that source decides who is one. */
export function needsAdmin({ userSource, users }: Settings, { contents }: DatabaseState): boolean {
  return !userSource && !contents?.hasAdmin && !users.some(({ roles }) => roles.includes(ADMIN_ROLE));
}
