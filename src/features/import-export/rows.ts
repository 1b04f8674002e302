// Reads the rows of a file. Its first lines show whether it is CSV, JSON lines or htpasswd.

import { tryParseJson } from '../../platform/settings/json-records.js';
import { type Columns, type HeadedCell, missingColumnFix, type Row, unknownColumn } from './columns.js';
import { type Report, UnreadableFile } from './report.js';
import { readLines } from './text.js';

const HEAD_LINES = 30;
const isContent = (line: string): boolean => !/^\s*(#|\/\/|$)/.test(line);

type ReadLine = (text: string, line: number) => Omit<Row, 'line'> | undefined;

/** Yields the rows in batches. Whatever cannot be read becomes a problem in the report. */
export async function* readRows(
  bytes: AsyncIterable<Uint8Array>,
  columns: Columns,
  report: Report,
  encoding?: string,
): AsyncGenerator<Row[]> {
  const source = readLines(bytes, encoding);
  try {
    const head: string[] = [];
    for (let count = 0; count < HEAD_LINES && head.length < 100 * HEAD_LINES; ) {
      const { done, value } = await source.next();
      if (done) break;
      for (const line of value) head.push(line);
      count += value.filter(isContent).length;
    }
    for await (const rows of await readerFor(head, source, columns, report)) {
      yield rows;
      if (report.isFull()) return;
    }
  } catch (error) {
    if (!(error instanceof UnreadableFile)) throw error;
    report.problem(error.line, error.message);
  } finally {
    await source.return(undefined);
  }
}

async function readerFor(
  head: string[],
  rest: AsyncIterable<string[]>,
  columns: Columns,
  report: Report,
): Promise<AsyncIterable<Row[]>> {
  async function* linesAfter(count: number): AsyncGenerator<string[]> {
    yield head.slice(count);
    yield* rest;
  }
  const content = head.filter(isContent).slice(0, HEAD_LINES);
  const [first = ''] = content;
  if (/^\s*\{\s*("|\}|$)/.test(first)) return readJsonLines(linesAfter(0), columns, report);
  if (/^\s*\[\s*(\{|\]|$)/.test(first))
    throw new UnreadableFile(0, "The file is a JSON list. Put one object on each line, as jq -c '.[]' does.");

  const { findHeader, readCsv } = await import('./csv.js');
  const header = findHeader(head.slice(0, HEAD_LINES), columns);
  if (header) {
    const above = head.slice(0, header.line - 1).findIndex((line) => /\p{L}/u.test(line) && !/^"?sep=/i.test(line));
    if (above >= 0) report.note(`The header is on line ${header.line}. The text above it was left out.`);
    return readCsv(linesAfter(header.line), header, columns, report);
  }
  if (!first) throw new UnreadableFile(0, 'The file is empty.');
  const takesHtpasswd = columns.names.includes('password_hash');
  if (takesHtpasswd && content.some((line) => /^[^:,;|\t]+:\s*([!*]*[${]|[^\s,;|]*\s*$)/.test(line)))
    return byLine(linesAfter(0), htpasswdReader(report));
  throw new UnreadableFile(
    0,
    `The file has no header. Its first line must name columns such as ${columns.names.slice(0, 5).join(', ')}.`,
  );
}

async function* byLine(source: AsyncIterable<string[]>, read: ReadLine): AsyncGenerator<Row[]> {
  let line = 0;
  for await (const lines of source) {
    yield lines.flatMap((text) => {
      line++;
      const row = isContent(text) && read(text, line);
      return row ? { ...row, line } : [];
    });
  }
}

async function* readJsonLines(
  source: AsyncIterable<string[]>,
  columns: Columns,
  report: Report,
): AsyncGenerator<Row[]> {
  const unknown = new Map<string, string>();
  const found = new Set<string>();
  let hasRecords = false;
  yield* byLine(source, (text, line) => {
    const record = tryParseJson(text.trim());
    if (typeof record !== 'object' || !record || Array.isArray(record))
      return void report.problem(line, 'This is not a JSON object. Put one whole object on each line.');
    hasRecords = true;
    const cells: Row['cells'] = {};
    const statuses: HeadedCell[] = [];
    const leftOut: HeadedCell[] = [];
    for (const [key, given] of Object.entries(record)) {
      const [name, value] = [columns.find(key), given === null || given === '' ? undefined : given];
      if (name) found.add(name);
      if (columns.isStatus(key)) statuses.push({ heading: key, value });
      else if (name && name in cells)
        return void report.problem(line, `Two keys are both ${name}. Keep the one that has the value.`);
      else if (name) cells[name] = value;
      else {
        leftOut.push({ heading: key, value });
        if (!unknown.has(key) && unknown.size < 20) unknown.set(key, unknownColumn(columns, 'key', key));
        report.tally(line, unknown.get(key) ?? 'More keys are not known, and were left out.');
      }
    }
    return { cells, statuses, leftOut };
  });
  // JSON lines have no header that could show a misspelt key.
  const missing = hasRecords && columns.required.find((name) => !found.has(name));
  if (missing) report.problem(0, `No line has the key ${missing}. ${missingColumnFix(missing, [...unknown.keys()])}`);
}

/** As with the htpasswd user source, the name is also the id, and `!` or `*` before a hash switches its user off. */
function htpasswdReader(report: Report): ReadLine {
  return (text, line) => {
    const [name, written] = text.split(':').map((field) => field.trim());
    if (!name || written === undefined) return void report.problem(line, 'This is not of the form name:hash.');
    const hash = written.replace(/^[!*]+/, '');
    const email = /^[^\s@]+@[^\s@]+$/.test(name) ? name : undefined;
    const cells = { id: name, username: name, email, password_hash: hash || undefined };
    return { cells, statuses: [{ heading: 'active', value: hash === written }] };
  };
}
