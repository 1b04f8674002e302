import { type DestinationStream, pino } from 'pino';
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
  const destination: DestinationStream = readable
    ? { write: (line) => stdout.write(formatForTerminal(line, colours)) }
    : stdout;
  return pino(
    { level, base: null, timestamp: pino.stdTimeFunctions.isoTime, formatters: { level: (name) => ({ level: name }) } },
    destination,
  );
}

/** Leaves out an error's other properties: those of a driver's error can quote the values of a row. */
export function describeError(error: unknown): Record<string, unknown> {
  if (!(error instanceof Error)) return { cause: String(error) };
  return { cause: error.message, stack: error.stack };
}
