import type { Keyring } from '../../platform/crypto/keyring.js';
import type { ScheduledJob } from '../../platform/jobs/jobs.js';
import type { Logger } from '../../platform/log/logger.js';
import type { Atomically } from '../audit/transaction.js';
import type { Settings } from '../settings/schema.js';
import type { SigningKeys } from './signing-keys.js';
import { isRotationDue, type KeyStore } from './store.js';

interface Deps {
  settings: Settings;
  keyStore: KeyStore;
  keys: SigningKeys;
  keyring: Keyring;
  atomically: Atomically;
  log: Logger;
}

/** Every instance keeps the schedule, and the first to find a rotation due does it. */
export function keyRotationJob(
  { settings, keyStore, keys, keyring, atomically, log }: Deps,
  rotateEvery: number,
): ScheduledJob {
  const { publishAhead } = settings.keys;
  return {
    every: Math.min(60, rotateEvery / 10),
    async run(): Promise<void> {
      if (!isRotationDue(keys().stored, rotateEvery, Date.now())) return;
      const hasRotated = await atomically(async (transaction) => {
        const isFirst = await keyStore.rotate(transaction, keyring, publishAhead, rotateEvery);
        if (isFirst) transaction.log({ action: 'keys rotate', outcome: 'done', via: 'schedule' });
        return isFirst;
      });
      if (hasRotated) log.info({ signsIn: publishAhead }, 'published new signing keys');
    },
  };
}
