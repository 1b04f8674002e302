// From bytes to lines, however an editor, a spreadsheet or PowerShell saved them.
import { isUtf8 } from 'node:buffer';
import { encodingOf } from '../config/text-file.js';
import { type Report, Unreadable } from './report.js';

export const LONGEST_LINE = 1_000_000;
const SIGNATURE_BYTES = 4;
const NOT_ASCII = /[\u0080-\uffff]/;

// As Latin-1 reads their first bytes.
const OTHER_FILES: [string, string][] = [
  ['PK\x03\x04', 'is a workbook or a ZIP archive. Save it as CSV'],
  ['\xd0\xcf\x11\xe0', 'is a workbook. Save it as CSV'],
  ['\x1f\x8b', 'is compressed. Unpack it first'],
  ['\xff\xfe\0\0', 'is UTF-32. Save it as UTF-8'],
  ['\0\0\xfe\xff', 'is UTF-32. Save it as UTF-8'],
];

/** The lines of a file without their ends, some at a time. */
export async function* readLines(bytes: AsyncIterable<Uint8Array>, report: Report): AsyncGenerator<string[]> {
  let decoder: Decoder | undefined;
  let start = Buffer.alloc(0);
  let rest = '';
  let count = 0;

  function take(chunk: Buffer, isLast: boolean): string[] {
    decoder ??= decoderFor(chunk, report);
    const { ofChunk, ofLine } = decoder;
    const text = rest + ofChunk(chunk, isLast);
    // A CR at the very end may be half of a CRLF.
    const lines = text.split(isLast ? /\r\n?|\n/ : /\r\n|\r(?!$)|\n/);
    rest = isLast ? '' : (lines.pop() ?? '');
    if (rest.length > LONGEST_LINE) throw new Unreadable(count + lines.length + 1, 'The line is over a megabyte long.');
    // Files that were joined have a byte order mark in the middle.
    return lines.map((line) => ofLine(line, ++count).replace(/^\ufeff+/, ''));
  }

  for await (const chunk of bytes) {
    start = Buffer.concat([start, chunk]);
    if (!decoder && start.length < SIGNATURE_BYTES) continue;
    yield take(start, false);
    start = Buffer.alloc(0);
  }
  yield take(start, true);
}

interface Decoder {
  ofChunk(chunk: Buffer, isLast: boolean): string;
  ofLine(line: string, number: number): string;
}

function decoderFor(start: Buffer, report: Report): Decoder {
  const [, other] = OTHER_FILES.find(([mark]) => start.toString('latin1', 0, SIGNATURE_BYTES).startsWith(mark)) ?? [];
  if (other) throw new Unreadable(0, `The file ${other}.`);
  const encoding = encodingOf(start);
  return encoding === 'utf-8' ? eightBit(report) : sixteenBit(encoding);
}

function sixteenBit(encoding: string): Decoder {
  const decoder = new TextDecoder(encoding, { fatal: true });
  return {
    ofChunk(chunk, isLast): string {
      try {
        return decoder.decode(chunk, { stream: !isLast });
      } catch {
        throw new Unreadable(0, 'The file begins as UTF-16, but is damaged or cut off. Save it as UTF-8.');
      }
    },
    ofLine: (line) => line,
  };
}

/** The first line that is not ASCII decides between UTF-8 and Windows-1252, and the others must agree. */
function eightBit(report: Report): Decoder {
  const windows = new TextDecoder('windows-1252');
  let first: { number: number; isUnicode: boolean } | undefined;
  return {
    ofChunk: (chunk) => chunk.toString('latin1'),
    ofLine(line, number): string {
      if (!NOT_ASCII.test(line)) return line;
      const bytes = Buffer.from(line, 'latin1');
      const isUnicode = isUtf8(bytes);
      // Without `stream`, some releases of Node read it as Latin-1.
      const text = isUnicode ? bytes.toString() : windows.decode(bytes, { stream: true });
      if (!first && !isUnicode) {
        report.note(
          `The file is not UTF-8, and was read as Windows-1252. If line ${number} has no "${NOT_ASCII.exec(text)}", save it as UTF-8.`,
        );
      }
      first ??= { number, isUnicode };
      if (first.isUnicode === isUnicode) return text;
      throw new Unreadable(number, `The encoding differs from that of line ${first.number}. Save the file as UTF-8.`);
    },
  };
}
