// Another user source cannot tell us when it drops or disables a user. So while guards follow the feed, it is asked
// about the users who hold an access token, a batch at a time.
import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, type Logger } from '../log/logger.js';
import type { Users } from '../users/directory.js';
import type { Grants } from './grants.js';

const PAUSE_MS = 250;
// The feed does not wait longer than this for a slow source.
const PATIENCE_MS = 200;
const PAUSE_AFTER_FAILURE_MS = 5000;

export function createUserSweep(users: Users, grants: Grants, log: Logger): () => Promise<void> {
  let queue: string[] = [];
  let running: Promise<void> | undefined;
  let pausedUntil = 0;

  async function checkNextBatch(): Promise<void> {
    pausedUntil = performance.now() + PAUSE_MS;
    try {
      if (queue.length === 0) queue = await grants.subjectsWithAccessTokens();
      const batch = queue.splice(-users.batchSize);
      const active = new Set(batch.length > 0 ? await users.findActive(batch) : []);
      const gone = batch.filter((id) => !active.has(id));
      if (gone.length > 0) await grants.revokeAll({ subjects: gone }, 'user_inactive');
    } catch (error) {
      pausedUntil = performance.now() + PAUSE_AFTER_FAILURE_MS;
      log.warn(describeError(error), 'could not ask the user source which users are active');
    }
    running = undefined;
  }

  return async () => {
    if (users.isBuiltIn || running || performance.now() < pausedUntil) return;
    running = checkNextBatch();
    await Promise.race([running, sleep(PATIENCE_MS, undefined, { ref: false })]);
  };
}
