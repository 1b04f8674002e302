import { setTimeout as sleep } from 'node:timers/promises';
import { DatabaseUnavailable, type Queryable } from './database.js';

const RETRY_MS = 250;
const GIVE_UP_MS = 3_600_000;
/** Anyone can send requests during an outage. */
const MAX_WAITING = 10_000;

interface Waiting {
  write(): Promise<void>;
  until: number;
}

const queues = new WeakMap<Queryable, Waiting[]>();

/** Runs a write that can be repeated without harm once the database is back, unless the process has ended by then. */
export function repeatLater(database: Queryable, write: () => Promise<void>): void {
  const running = queues.get(database);
  const queue = running ?? [];
  if (queue.length < MAX_WAITING) queue.push({ write, until: performance.now() + GIVE_UP_MS });
  if (!running) void workOff(database, queue);
}

// One at a time, so that these writes take one connection at most.
async function workOff(database: Queryable, queue: Waiting[]): Promise<void> {
  queues.set(database, queue);
  for (let next = queue.shift(); next; next = queue.shift()) {
    if (performance.now() > next.until) continue;
    try {
      await next.write();
    } catch (error) {
      if (!(error instanceof DatabaseUnavailable)) continue;
      queue.push(next);
      await sleep(RETRY_MS, undefined, { ref: false });
    }
  }
  queues.delete(database);
}
