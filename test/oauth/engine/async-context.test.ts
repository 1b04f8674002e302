import { AsyncLocalStorage } from 'node:async_hooks';
import { setImmediate as turn } from 'node:timers/promises';
import { expect, test, vi } from 'vitest';
import { disableWhenIdle } from '../../../src/oauth/engine/async-context.js';

test('runs that overlap, fail and follow each other keep their stores, and only the last to end disables', async () => {
  const storage = disableWhenIdle(new AsyncLocalStorage());
  const disable = vi.spyOn(storage, 'disable');
  async function storeAfter(turns) {
    for (let count = 0; count < turns; count++) await turn();
    return storage.getStore();
  }

  for (const round of [1, 2]) {
    const slow = storage.run('slow', () => storeAfter(5));
    expect(await storage.run('quick', () => storeAfter(1))).toBe('quick');
    await expect(storage.run('failing', () => Promise.reject(new Error('Failed.')))).rejects.toThrow('Failed.');
    expect(storage.getStore()).toBeUndefined();
    expect(disable).toHaveBeenCalledTimes(round - 1);
    expect(await slow).toBe('slow');
    expect(disable).toHaveBeenCalledTimes(round);
  }
});
