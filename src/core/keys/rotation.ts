import type { Keyring } from '../../platform/crypto/keyring.js';
import { describeError, type Logger } from '../../platform/log/logger.js';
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

/** Every instance keeps the schedule, and the first to find a rotation due does it. Returns the function that stops it. */
export function startKeySchedule({ settings, keyStore, keys, keyring, atomically, log }: Deps): () => Promise<void> {
  const { rotateEvery, publishAhead } = settings.keys;
  if (rotateEvery === null) return async () => {};
  let running: Promise<void> | undefined;

  async function rotateIfDue(minAge: number): Promise<void> {
    if (!isRotationDue(keys().stored, minAge, Date.now())) return;
    const hasRotated = await atomically(async (transaction) => {
      const isFirst = await keyStore.rotate(transaction, keyring, publishAhead, minAge);
      if (isFirst) transaction.log({ action: 'keys rotate', outcome: 'done', via: 'schedule' });
      return isFirst;
    });
    if (hasRotated) log.info({ signsIn: publishAhead }, 'published new signing keys');
  }

  const check = (): void => {
    running ??= rotateIfDue(rotateEvery)
      .catch((error) => log.warn(describeError(error), 'could not rotate the signing keys'))
      .finally(() => {
        running = undefined;
      });
  };
  const timer = setInterval(check, Math.min(60_000, rotateEvery * 100)).unref();
  return async () => {
    clearInterval(timer);
    await running;
  };
}
