import { readFileSync } from 'node:fs';
import { getBOMEncoding } from '@exodus/bytes/encoding-lite.js';
import { errorCode, SetupError } from './setup-error.js';

const REASONS: Record<string, string> = { EACCES: 'this user may not read it', EISDIR: 'it is a folder' };

/** Returns a file's text, or undefined if there is no such file. */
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

/** A byte order mark chooses UTF-8 or UTF-16. Without one, the bytes are UTF-8. `name` is the file's, for errors. */
export function decodeText(bytes: Buffer, name: string): string {
  let text: string;
  try {
    text = new TextDecoder(getBOMEncoding(bytes) ?? 'utf-8', { fatal: true }).decode(bytes);
  } catch {
    // A guess at a legacy code page could silently change a password.
    throw new SetupError(`${name} is neither UTF-8 nor UTF-16 with a byte order mark. Save it as UTF-8.`);
  }
  if (text.includes('\0')) {
    throw new SetupError(`${name} has NUL characters, as UTF-16 without a byte order mark does. Save it as UTF-8.`);
  }
  return text.replace(/\r\n?/g, '\n');
}
