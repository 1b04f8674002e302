// How the commands that are no operations reach the settings and the database.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { openKey, type StoredKey } from '../core/keys/store.js';
import { ADMIN_ROLE } from '../core/resources/admin-scopes.js';
import type { Settings } from '../core/settings/schema.js';
import { createKeyring } from '../platform/crypto/keyring.js';
import type { Database } from '../platform/database/database.js';
import { DirectoryInUse } from '../platform/database/directory-lock.js';
import { openDatabase } from '../platform/database/open.js';
import { createLogger } from '../platform/log/logger.js';
import type { LoadOptions } from '../platform/settings/layers.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { readTextFile } from '../platform/settings/text-file.js';
import { callServer } from '../server/control.js';
import { type DatabaseState, type Question, readState } from '../server/questions.js';

// How long to wait for a server that is starting, or for another command.
const WAIT_MS = 30_000;

/** Standard output is for the result. */
export const silent = createLogger({ level: 'silent', format: 'json' });

export const here = (config?: string): LoadOptions => ({ directory: process.cwd(), variables: process.env, config });

/** The answer of the running server, where that has the embedded database, or else of `onOwn`. */
export async function askServerOr<Answer>(
  settings: Settings,
  question: Question['question'],
  onOwn: () => Promise<Answer>,
): Promise<Answer> {
  const deadline = Date.now() + WAIT_MS;
  for (;;) {
    const answer = settings.database ? undefined : await callServer(settings.dataDir, { question });
    if (answer) return answer.result as Answer;
    try {
      return await onOwn();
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

/** Neither migrates, nor makes an embedded database. */
export async function lookAtDatabase(settings: Settings): Promise<DatabaseState> {
  if (!settings.database && !existsSync(join(settings.dataDir, 'database'))) return { applied: [], clockAhead: 0 };
  return askServerOr(settings, 'state', () => withDatabase(settings, (database) => readState({ database, settings })));
}

/** Those that a server would use, without making one where there is none. */
export function existingSecrets({ secret, dataDir }: Settings): Settings['secret'] {
  const stored = secret ? undefined : readTextFile(join(dataDir, 'secret'))?.trim();
  return stored ? [stored] : secret;
}

export async function opensKeys(secrets: Settings['secret'], keys: StoredKey[]): Promise<boolean> {
  if (!secrets) return keys.every(({ sealed }) => !sealed);
  const keyring = createKeyring(secrets);
  const opened = await Promise.allSettled(keys.map((key) => openKey(keyring, key)));
  return opened.every(({ status }) => status === 'fulfilled');
}

/** With a `userSource`, admins are that source's business. */
export function needsAdmin({ userSource, users }: Settings, { contents }: DatabaseState): boolean {
  return !userSource && !contents?.hasAdmin && !users.some(({ roles }) => roles.includes(ADMIN_ROLE));
}
