// Reads and writes the files of the commands. The path `-` is standard input or output.

import { randomBytes } from 'node:crypto';
import { createReadStream, existsSync, statSync } from 'node:fs';
import { open, readdir, rename, rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Streams } from '../../core/operations/streams.js';
import { errorCode, SetupError } from '../../platform/settings/setup-error.js';
import { write } from '../../platform/terminal/output.js';

const REASONS: Record<string, string> = {
  ENOENT: 'there is no such file or folder',
  EACCES: 'this user may not',
  EISDIR: 'it is a folder',
  ENOTDIR: 'it is not in a folder, or is not one',
  ENOSPC: 'the disk is full',
  EPIPE: 'its reader has stopped',
};

function cannot(action: string, error: unknown): never {
  const code = errorCode(error);
  throw code ? new SetupError(`Cannot ${action}: ${REASONS[code] ?? code}.`) : error;
}

export async function* readFile(path: string, progress: Streams['progress']): AsyncGenerator<Uint8Array> {
  try {
    const total = path === '-' ? undefined : statSync(path).size;
    let done = 0;
    for await (const chunk of path === '-' ? process.stdin : createReadStream(path)) {
      done += chunk.length;
      progress({ step: 'reading', done, total });
      yield chunk;
    }
  } catch (error) {
    cannot(`read ${path}`, error);
  }
}

/** Finds a table's file, also under a name that a database tool gave it: `shop.oauth_users_2030-01-31.CSV`. */
export async function findTable(folder: string, table: string): Promise<string> {
  const names = await readdir(folder).catch((error) => cannot(`read ${folder}`, error));
  const pattern = new RegExp(`^([^.~].*[._-])?${table}([._ -][\\d._ -]*)?\\.(csv|tsv|txt)$`, 'i');
  const [name, another] = names.includes(`${table}.csv`)
    ? [`${table}.csv`]
    : names.filter((each) => pattern.test(each));
  if (!name) throw new SetupError(`${folder} has no ${table}.csv. Export that table with its header.`);
  if (another) throw new SetupError(`${folder} has both ${name} and ${another}. Keep one.`);
  return join(folder, name);
}

/** Writes a file that only its owner can read, and that gets its final name only once it is complete. */
export async function writeFile<Result>(
  path: string,
  work: (write: Streams['write']) => Promise<Result>,
): Promise<Result> {
  if (path === '-') return work((text) => write(text).catch((error) => cannot('write to standard output', error)));
  if (existsSync(path)) throw new SetupError(`${path} exists already. Remove it, or choose another name.`);
  const failed = (error: unknown): never => cannot(`write ${path}`, error);
  const partial = `${path}.${randomBytes(4).toString('hex')}.partial`;
  const file = await open(partial, 'ax', 0o600).catch(failed);
  try {
    const result = await work((text) => file.appendFile(text).catch(failed)).finally(() => file.close());
    await rename(partial, path).catch(failed);
    return result;
  } finally {
    await rm(partial, { force: true });
  }
}
