// Results go to standard output. Questions, hints and errors go to standard error.

const STEERING = /[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu;

/** A user's text must not steer the terminal, or forge a line. */
export const printable = (text: string): string => text.replace(STEERING, '\uFFFD');

const printableLines = (text: string): string => text.split('\n').map(printable).join('\n');

/** Waits for a slow reader, and rejects with EPIPE once the reader has gone. */
export function write(text: string): Promise<void> {
  return new Promise((resolve, reject) => process.stdout.write(text, (error) => (error ? reject(error) : resolve())));
}

export const print = (text: string): Promise<void> => write(`${printableLines(text)}\n`);

export const remark = (text: string): void => console.error(printableLines(text));

/** Reads back exactly, and is still safe on a terminal. */
export function toJson(value: unknown): string {
  const escaped = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value, null, 2).replace(STEERING, (found) =>
    found === '\n' ? found : found.split('').map(escaped).join(''),
  );
}

export function show({ json }: { json?: boolean }, data: unknown, forPeople: () => string): Promise<void> {
  return print(json ? toJson(data) : forPeople());
}
