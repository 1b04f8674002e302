// A circuit breaker. A database that hangs would hold each request for the full time limit of every statement. So once
// it has been silent for a few seconds, statements fail at once until a probe gets an answer.
import { setTimeout as sleep } from 'node:timers/promises';
import { DatabaseUnavailable } from './database.js';

const SILENCE_MS = 3000;
const RETRY_MS = 250;

export interface Breaker {
  /** Throws while the database is taken to hang. */
  check(): void;
  answered(): void;
  /** Records the failure and rethrows it. `askedAt` is when the wait began. */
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
      // One slow statement is not an outage while others are answered. The poll for changes ensures that there are
      // others.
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
