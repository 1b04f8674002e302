import { readFileSync } from 'node:fs';
import { errorCode, SetupError } from './setup-error.js';

const REASONS: Record<string, string> = { EACCES: 'this user may not read it', EISDIR: 'it is a folder' };

/** A file's text, however an editor or PowerShell saved it. Undefined if there is no such file. */
export function readTextFile(path: string): string | undefined {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    const code = errorCode(error) ?? 'unknown error';
    if (code === 'ENOENT' || code === 'ENOTDIR') return undefined;
    throw new SetupError(`Cannot read ${path}: ${REASONS[code] ?? code}.`);
  }
  return decodeText(bytes, path);
}

/** `name` is the file's, for the error. */
export function decodeText(bytes: Buffer, name: string): string {
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch {
    // A guess at a legacy code page could silently change a password.
    throw new SetupError(`${name} is neither UTF-8 nor UTF-16. Save it as UTF-8.`);
  }
}

export function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf-16be';
  return 'utf-8';
}
