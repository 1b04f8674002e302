// Helpers that change files in the working directory. They only append, and never replace what a file holds.

import { appendFileSync, mkdirSync, readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { errorCode, SetupError } from '../platform/settings/setup-error.js';
import { readTextFile } from '../platform/settings/text-file.js';

export function changeFile(path: string, change: () => void): void {
  try {
    change();
  } catch (error) {
    if (!errorCode(error)) throw error;
    throw new SetupError(`Cannot write to ${path} (${errorCode(error)}). Run this as a user who may.`);
  }
}

/** Makes the file if it is missing. */
export function appendLines(path: string, lines: string[], mode?: number): void {
  const old = readTextFile(path) ?? '';
  changeFile(path, () => {
    if (old && readFileSync(path).includes(0)) {
      throw new SetupError(`${path} is saved as UTF-16, and cannot be added to. Save it as UTF-8.`);
    }
    mkdirSync(dirname(path), { recursive: true });
    appendFileSync(path, `${old && !old.endsWith('\n') ? '\n' : ''}${lines.join('\n')}\n`, { mode, flush: true });
  });
}

export function ignoreInGit(...paths: string[]): void {
  const listed = (readTextFile('.gitignore') ?? '').split('\n').map((line) => line.trim().replace(/^\//, ''));
  const missing = paths.filter((path) => !listed.includes(path));
  if (missing.length > 0) appendLines('.gitignore', missing);
}
