import { SetupError } from '../config/setup-error.js';
import { readTextFile } from '../config/text-file.js';

/** The objects of a file that holds a JSON list of them, or one on each line. */
export function readJsonRecords(path: string): unknown[] {
  const text = readTextFile(path);
  if (text === undefined) throw new SetupError(`There is no file at ${path}.`);
  if (!text.trim()) throw new SetupError(`${path} is empty.`);
  // The parser's own message quotes the file, which holds hashes.
  const parse = (json: string): unknown => {
    try {
      return JSON.parse(json);
    } catch {
      return undefined;
    }
  };
  const whole = parse(text);
  if (whole !== undefined) return [whole].flat();
  if (text.trimStart().startsWith('['))
    throw new SetupError(`${path} is not valid JSON. Check its commas, quotes and brackets.`);

  return text.split('\n').flatMap((line, index) => {
    const record = line.trim() ? parse(line) : [];
    if (record !== undefined) return record;
    throw new SetupError(
      `Line ${index + 1} of ${path} is not JSON. Give a JSON list of objects, or one object on each line.`,
    );
  });
}
