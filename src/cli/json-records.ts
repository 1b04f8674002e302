import { parseJsonRecords } from '../features/import-export/index.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { readTextFile } from '../platform/settings/text-file.js';

/** The objects of a file that holds a JSON list of them, or one on each line. */
export function readJsonRecords(path: string): unknown[] {
  const text = readTextFile(path);
  if (text === undefined) throw new SetupError(`There is no file at ${path}.`);
  if (!text.trim()) throw new SetupError(`${path} is empty.`);
  return parseJsonRecords(text, path);
}
