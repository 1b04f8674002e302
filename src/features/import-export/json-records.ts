import { SetupError } from '../../platform/settings/setup-error.js';
import { parseJson } from './rows.js';

/** The objects of a text that holds a JSON list of them, or one on each line. `name` is the file's, for errors. */
export function parseJsonRecords(text: string, name: string): unknown[] {
  const whole = parseJson(text);
  if (whole !== undefined) return [whole].flat();
  if (text.trimStart().startsWith('['))
    throw new SetupError(`${name} is not valid JSON. Check its commas, quotes and brackets.`);

  return text.split('\n').flatMap((line, index) => {
    const record = line.trim() ? parseJson(line) : [];
    if (record !== undefined) return record;
    throw new SetupError(
      `Line ${index + 1} of ${name} is not JSON. Give a JSON list of objects, or one object on each line.`,
    );
  });
}
