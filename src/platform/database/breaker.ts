// A database that hangs would hold each request for a time limit, and for another at each further statement. Once it
// has been silent for a whole one, statements fail at once, until it answers again.
import { setTimeout as sleep } from 'node:timers/promises';
import { DatabaseUnavailable } from './database.js';

const SILENCE_MS = 3000;
const RETRY_MS = 250;

export interface Breaker {
  /** Throws while the database is taken to hang. */
  check(): void;
  answered(): void;
  /** Takes note, and throws the error on. `askedAt` is when the wait began. */
  failed(error: unknown, askedAt: number): never;
  stop(): void;
}

export function createBreaker(probe: () => Promise<unknown>): Breaker {
  let answeredAt = 0;
  let isProbing = false;
  let isHanging = false;
  let isStopped = false;

  async function probeUntilAnswered(): Promise<void> {
    isProbing = true;
    while (isHanging && !isStopped) await probe().catch(() => sleep(RETRY_MS, undefined, { ref: false }));
    isProbing = false;
  }

  return {
    check(): void {
      if (isHanging) throw new DatabaseUnavailable('it has stopped answering');
    },
    answered(): void {
      answeredAt = performance.now();
      isHanging = false;
    },
    failed(error, askedAt): never {
      // One slow statement among others that are answered is no outage, and the poll for changes is always among them.
      if (error instanceof DatabaseUnavailable && performance.now() - Math.max(askedAt, answeredAt) > SILENCE_MS) {
        isHanging = true;
        if (!isProbing) void probeUntilAnswered();
      }
      throw error;
    },
    stop(): void {
      isStopped = true;
    },
  };
}
