import { SetupError } from './setup-error.js';

/** Returns undefined for invalid JSON. The parser's own error would quote the text, which may be secret. */
export function tryParseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Parses a JSON list of objects, or one object on each line. `name` is the file's name, for errors. */
export function parseJsonRecords(text: string, name: string): unknown[] {
  const whole = tryParseJson(text);
  if (whole !== undefined) return [whole].flat();
  if (text.trimStart().startsWith('['))
    throw new SetupError(`${name} is not valid JSON. Check its commas, quotes and brackets.`);

  return text.split('\n').flatMap((line, index) => {
    const record = line.trim() ? tryParseJson(line) : [];
    if (record !== undefined) return record;
    throw new SetupError(
      `Line ${index + 1} of ${name} is not JSON. Give a JSON list of objects, or one object on each line.`,
    );
  });
}
