import { type DestinationStream, pino } from 'pino';
import { printable } from '../terminal/output.js';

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
  const { stdout } = process;
  const readable = format === 'text' || (format === 'auto' && stdout.isTTY);
  const colours = stdout.isTTY && stdout.hasColors();
  const destination: DestinationStream = {
    write: (line) => writeSoon(readable ? formatForTerminal(line, colours) : escapeSteering(line)),
  };
  return pino({ level, base: null, timestamp, formatters: { level: (name) => ({ level: name }) } }, destination);
}

let second = { at: 0, text: '' };

/** As pino's `isoTime`, which spells the whole date for each line. */
function timestamp(): string {
  const now = Date.now();
  const ms = now % 1000;
  if (second.at !== now - ms) second = { at: now - ms, text: new Date(now).toISOString().slice(0, -4) };
  return `,"time":"${second.text}${String(ms).padStart(3, '0')}Z"`;
}

/** JSON may hold these as they are, but some readers end a line at them, and a terminal obeys them. */
function escapeSteering(json: string): string {
  if (!/[\x7f-\uffff]/.test(json)) return json;
  const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return json.replace(/[\x7f-\x9f\p{Cf}\p{Zl}\p{Zp}]/gu, (found) => found.split('').map(escaped).join(''));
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

// The lines of one turn of the event loop go out in one write, as a busy server would spend much of its time on more.
// Whole lines up to this size reach a pipe in one piece, also where workers share it.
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
