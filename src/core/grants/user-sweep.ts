// Another user source cannot tell us when it drops or disables a user. So while guards follow the feed, it is asked
// about the users who hold an access token, a batch at a time.
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, type Logger } from '../../platform/log/logger.js';
import { ifActive, type Users } from '../users/directory.js';
import type { Grants } from './grants.js';

const TURN_EVERY_MS = 250;
// A quick source is asked about more batches in one turn, and a slow one is spared.
const TURN_MS = 50;
// The feed does not wait longer than this for a slow source.
const WAIT_MS = 200;
const GIVE_UP_MS = 5000;
// So many in one batch mean that the source is down.
const MAX_FAILURES = 10;
// Each takes a lock until the transaction ends.
const REVOKED_TOGETHER = 100;
const PAUSE_AFTER_FAILURE_MS = 5000;

export function createUserSweep(users: Users, grants: Grants, log: Logger): () => Promise<void> {
  let queue: string[] = [];
  let isRunning = false;
  let worthWaitingFor: Promise<void> | undefined;
  let pausedUntil = 0;

  /** Revoking is permanent, so only `find` decides it. If the source fails for one user, the others are still checked. */
  async function check(batch: string[], inactive: string[]): Promise<void> {
    const active = new Set(await inTime(users.findActive(batch)).catch(() => []));
    const doubtful = batch.filter((id) => !active.has(id));
    const failures: unknown[] = [];
    for (const id of doubtful) {
      try {
        if (!ifActive(await inTime(users.find(id)))) inactive.push(id);
      } catch (error) {
        if (failures.push(error) === Math.min(MAX_FAILURES, batch.length)) throw error;
      }
      if (inactive.length === REVOKED_TOGETHER) await grants.revokeInactiveUsers(inactive.splice(0));
    }
  }

  async function checkForOneTurn(): Promise<void> {
    const endsAt = performance.now() + TURN_MS;
    const inactive: string[] = [];
    try {
      while (queue.length > 0 && performance.now() < endsAt) await check(queue.splice(-users.batchSize), inactive);
    } finally {
      if (inactive.length > 0) await grants.revokeInactiveUsers(inactive);
    }
  }

  async function takeTurn(): Promise<void> {
    isRunning = true;
    pausedUntil = performance.now() + TURN_EVERY_MS;
    try {
      if (queue.length === 0) queue = await grants.subjectsWithAccessTokens();
      await checkForOneTurn();
    } catch (error) {
      pausedUntil = performance.now() + PAUSE_AFTER_FAILURE_MS;
      log.warn(describeError(error), 'could not ask the user source which users are active');
    }
    isRunning = false;
  }

  return async () => {
    if (users.isBuiltIn) return;
    if (!isRunning && performance.now() >= pausedUntil) {
      worthWaitingFor = Promise.race([takeTurn(), sleep(WAIT_MS, undefined, { ref: false })]);
    }
    await worthWaitingFor;
  };
}

/** One call that never returns must not end the sweep for good. */
function inTime<Answer>(answer: Promise<Answer>): Promise<Answer> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error('The user source did not answer.')), GIVE_UP_MS).unref();
    answer.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}
