// From bytes to lines. A file is UTF-8 or UTF-16, unless the caller names its encoding: a guess at a legacy code page
// would garble names in silence.
import { z } from 'zod';
import { encodingOf } from '../../platform/settings/text-file.js';
import { Unreadable } from './report.js';

export const LONGEST_LINE = 1_000_000;
const SIGNATURE_BYTES = 4;

// As Latin-1 reads their first bytes.
const OTHER_FILES: [string, string][] = [
  ['PK\x03\x04', 'is a workbook or a ZIP archive. Save it as CSV'],
  ['\xd0\xcf\x11\xe0', 'is a workbook. Save it as CSV'],
  ['\x1f\x8b', 'is compressed. Unpack it first'],
  ['\xff\xfe\0\0', 'is UTF-32. Save it as UTF-8'],
  ['\0\0\xfe\xff', 'is UTF-32. Save it as UTF-8'],
];
const UTF8_MARK = '\xef\xbb\xbf';

/** A label of the WHATWG Encoding Standard. */
export const encodingName = z
  .string()
  .refine(isEncoding, 'must be the name of an encoding, such as windows-1252 or shift_jis')
  .optional()
  .describe('Of a file that is neither UTF-8 nor UTF-16, such as windows-1252');

function isEncoding(label: string): boolean {
  try {
    return new TextDecoder(label).encoding !== '';
  } catch {
    return false;
  }
}

/** The lines of a file without their ends, some at a time. */
export async function* readLines(bytes: AsyncIterable<Uint8Array>, encoding?: string): AsyncGenerator<string[]> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let start = Buffer.alloc(0);
  let rest = '';
  let count = 0;

  function decode(chunk: Buffer, isLast: boolean): string {
    decoder ??= new TextDecoder(chooseEncoding(chunk, encoding), { fatal: true });
    try {
      // Always with `stream`: without it, some releases of Node read windows-1252 as Latin-1.
      return decoder.decode(chunk, { stream: true }) + (isLast ? decoder.decode() : '');
    } catch {
      throw new Unreadable(
        0,
        `The file is not ${decoder.encoding.toUpperCase()} throughout. Save it as UTF-8, or name its encoding, as in --encoding windows-1252.`,
      );
    }
  }

  function take(chunk: Buffer, isLast: boolean): string[] {
    // A CR at the very end may be half of a CRLF.
    const lines = (rest + decode(chunk, isLast)).split(isLast ? /\r\n?|\n/ : /\r\n|\r(?!$)|\n/);
    rest = isLast ? '' : (lines.pop() ?? '');
    count += lines.length;
    if (rest.length > LONGEST_LINE) throw new Unreadable(count + 1, 'The line is over a megabyte long.');
    // Files that were joined have a byte order mark in the middle.
    return lines.map((line) => line.replace(/^\ufeff+/, ''));
  }

  for await (const chunk of bytes) {
    start = Buffer.concat([start, chunk]);
    if (!decoder && start.length < SIGNATURE_BYTES) continue;
    yield take(start, false);
    start = Buffer.alloc(0);
  }
  yield take(start, true);
}

/** What the file's first bytes say wins over what the caller named. */
function chooseEncoding(start: Buffer, named = 'utf-8'): string {
  const signature = start.toString('latin1', 0, SIGNATURE_BYTES);
  const [, other] = OTHER_FILES.find(([mark]) => signature.startsWith(mark)) ?? [];
  if (other) throw new Unreadable(0, `The file ${other}.`);
  const found = encodingOf(start);
  return found !== 'utf-8' || signature.startsWith(UTF8_MARK) ? found : named;
}
