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

/** Text from a request must not move the cursor or forge a line. */
function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, '\uFFFD');
}
