import { createRequire } from 'node:module';
import type { DestinationStream } from 'pino';
import { escapeControls, printable } from '../terminal/output.js';

type Write = (fields: Record<string, unknown>, message: string) => void;

/** The part of pino that Grantry uses. */
export interface Logger {
  debug: Write;
  info: Write;
  warn: Write;
  error: Write;
}

interface LogSettings {
  level: string;
  format: 'auto' | 'json' | 'text';
}

export function createLogger({ level, format }: LogSettings): Logger {
  // Commands log nothing, so pino is loaded only when a logger is made.
  const { pino }: typeof import('pino') = createRequire(import.meta.url)('pino');
  const { stdout } = process;
  const readable = format === 'text' || (format === 'auto' && stdout.isTTY);
  const colours = stdout.isTTY && stdout.hasColors();
  const destination: DestinationStream = {
    write: (line) => writeSoon(readable ? formatForTerminal(line, colours) : escapeControls(line)),
  };
  const timestamp = pino.stdTimeFunctions.isoTime;
  return pino({ level, base: null, timestamp, formatters: { level: (name) => ({ level: name }) } }, destination);
}

/** Leaves out an error's other properties: those of a driver's error can quote the values of a row. */
export function describeError(error: unknown): Record<string, unknown> {
  if (!(error instanceof Error)) return { cause: String(error) };
  return { cause: error.message, stack: error.stack };
}

const COLOURS: Record<string, number> = { debug: 90, info: 36, warn: 33, error: 31 };
const DIM = 90;

/** Turns one JSON log line into `12:00:00 info message key=value`. */
export function formatForTerminal(line: string, colours: boolean): string {
  const { time, level, msg, stack, ...fields } = JSON.parse(line);
  const paint = (code: number, text: string): string => (colours ? `\x1b[${code}m${text}\x1b[0m` : text);
  const pairs = Object.entries(fields).map(([name, value]) => `${paint(DIM, `${name}=`)}${quote(value)}`);
  const clock = new Date(time).toTimeString().slice(0, 8);
  const head = [paint(DIM, clock), paint(COLOURS[level] ?? DIM, level.padEnd(5)), printable(msg), ...pairs].join(' ');
  // A stack begins with the error's message, which may hold a caller's lines.
  const trace = typeof stack === 'string' ? stack.replace(fields.cause, '') : '';
  const frames = trace.split('\n').filter((frame) => frame.startsWith('    at '));
  return `${[head, ...frames.map(printable)].join('\n')}\n`;
}

function quote(value: unknown): string {
  return typeof value === 'string' && /^[\w/:.@-]+$/.test(value) ? value : printable(JSON.stringify(value));
}

// The lines of one turn of the event loop go out in one write, because a write for each line slows a busy server. A
// write of up to this size reaches a pipe in one piece, even if several workers share it.
const PIPE_BUFFER = 4096;

let waiting = '';
let bytes = 0;
let isWatchingExit = false;

function flush(): void {
  if (waiting) process.stdout.write(waiting);
  waiting = '';
  bytes = 0;
}

export function writeSoon(line: string): void {
  if (!isWatchingExit) process.on('exit', flush);
  isWatchingExit = true;
  const size = Buffer.byteLength(line);
  if (bytes + size > PIPE_BUFFER) flush();
  if (!waiting) setImmediate(flush);
  waiting += line;
  bytes += size;
}
