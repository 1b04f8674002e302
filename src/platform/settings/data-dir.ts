import { randomBytes, randomUUID } from 'node:crypto';
import { linkSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { errorCode, SetupError } from './setup-error.js';
import { readTextFile } from './text-file.js';

/** Makes the data directory, private and ignored by git. */
export function prepareDataDir(dataDir: string): void {
  try {
    if (mkdirSync(dataDir, { recursive: true, mode: 0o700 })) writeFileSync(join(dataDir, '.gitignore'), '*\n');
  } catch (error) {
    throw unwritable(dataDir, error);
  }
}

export function unwritable(dataDir: string, error: unknown): SetupError {
  return new SetupError(
    `Cannot write to the data directory ${dataDir} (${errorCode(error)}). Set GRANTRY_DATA_DIR to a folder that this user may write to.`,
  );
}

/** The secret of a server that was given none: made at the first start, and kept in the data directory. */
export function storedSecret(dataDir: string): string {
  const path = join(dataDir, 'secret');
  if (readTextFile(path) === undefined) create(dataDir, path);
  const secret = readTextFile(path)?.trim();
  if (!secret) throw new SetupError(`${path} is empty. Restore it from a backup, or set GRANTRY_SECRET.`);
  return secret;
}

function create(dataDir: string, path: string): void {
  prepareDataDir(dataDir);
  const draft = `${path}.${randomUUID()}`;
  try {
    writeFileSync(draft, `${randomBytes(32).toString('base64url')}\n`, { mode: 0o600, flush: true });
    // A link appears whole or not at all, and never replaces the secret of an instance that came first.
    linkSync(draft, path);
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw unwritable(dataDir, error);
  } finally {
    rmSync(draft, { force: true });
  }
}
