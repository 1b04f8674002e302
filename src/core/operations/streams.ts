import { SetupError } from '../../platform/settings/setup-error.js';

export interface Progress {
  step: 'reading' | 'checking' | 'storing' | 'writing';
  done: number;
  total?: number;
}

/** What a way in lends to an operation that has a `file`. */
export interface Streams {
  /** Asked for once. It must throw, and not just end, if the file is cut off. */
  read(name: string): AsyncIterable<Uint8Array>;
  /** Resolves when there is room for more. */
  write(text: string): Promise<void>;
  progress(progress: Progress): void;
}

export const NO_STREAMS: Streams = {
  read(name): never {
    throw new SetupError(`The ${name} file is missing.`);
  },
  write: () => Promise.reject(new SetupError('There is nowhere to write the file.')),
  progress(): void {},
};
