// Background work that is more than deleting expired rows. It runs at the start, every minute, and when it is woken.

import type { Atomically } from '../core/audit/transaction.js';
import type { Generations } from '../core/clients/declared.js';
import { markDeclared } from '../core/clients/declared.js';
import { purgeFormerClients } from '../core/clients/generations.js';
import { endLapsedSessions } from '../core/sessions/end-sessions.js';
import type { Queryable } from '../platform/database/database.js';
import type { Logger } from '../platform/log/logger.js';
import { describeError } from '../platform/log/logger.js';

const INTERVAL_MS = 60_000;

/** Does a batch, and returns true if there may be more. */
type Task = () => Promise<unknown>;

interface Deps {
  database: Queryable;
  atomically: Atomically;
  generations: Generations;
  log: Logger;
}

export function startCleanup(
  { database, atomically, generations, log }: Deps,
  appliesSettings: boolean,
): { wake(): void; stop(): Promise<void> } {
  let running = Promise.resolve();
  let isWaiting = false;
  let isStopped = false;

  async function finish(task: Task): Promise<void> {
    try {
      while (!isStopped && (await task()) === true);
    } catch (error) {
      log.warn({ cause: describeError(error).cause }, 'could not clean up');
    }
  }

  async function runAll(): Promise<void> {
    isWaiting = false;
    if (appliesSettings) await finish(() => markDeclared(database, generations));
    await finish(() => endLapsedSessions(atomically));
    await finish(() => purgeFormerClients(database));
  }

  function wake(): void {
    if (!isWaiting) running = running.then(runAll);
    isWaiting = true;
  }

  wake();
  const timer = setInterval(wake, INTERVAL_MS).unref();
  return {
    wake,
    stop(): Promise<void> {
      isStopped = true;
      clearInterval(timer);
      return running;
    },
  };
}
