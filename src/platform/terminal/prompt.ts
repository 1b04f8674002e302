import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { SetupError } from '../settings/setup-error.js';
import { printable } from './output.js';

export const isTerminal = (): boolean => Boolean(process.stdin.isTTY);

export function ask(question: string, { hidden = false } = {}): Promise<string> {
  const output = hidden ? new Writable({ write: (_chunk, _encoding, done): void => done() }) : process.stderr;
  // The reader is made before the question shows, so that echo is already off when the user starts to type.
  const reader = createInterface({ input: process.stdin, output, terminal: true, historySize: 0 });
  if (hidden) process.stderr.write(printable(question));
  return new Promise((resolve, reject) => {
    const cancel = (): void => {
      process.stderr.write('\n');
      reject(new SetupError('Cancelled. Nothing was changed.'));
    };
    // Ctrl-C and Ctrl-D both close it.
    reader.once('close', cancel).question(printable(question), (answer) => {
      reader.off('close', cancel).close();
      if (hidden) process.stderr.write('\n');
      resolve(answer);
    });
  });
}

/** Throws unless the user answers yes. Without a terminal, it does not ask. */
export async function confirm(question: string): Promise<void> {
  if (isTerminal() && !/^y(es)?$/i.test((await ask(`${question} [y/N] `)).trim())) {
    throw new SetupError('Nothing was changed.');
  }
}
