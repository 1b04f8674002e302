import { type DestinationStream, pino } from 'pino';
import { writeSoon } from './output.js';
import { formatForTerminal } from './terminal.js';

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
