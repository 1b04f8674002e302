import type { AsyncLocalStorage } from 'node:async_hooks';

/**
 * Before Node 24, a storage that has run once slows down every promise of the process until it is disabled. So this
 * disables it whenever none of its runs is under way. The next run enables it again. Each run must return a promise.
 */
export function disableWhenIdle<Store>(storage: AsyncLocalStorage<Store>): AsyncLocalStorage<Store> {
  const run = storage.run.bind(storage);
  let running = 0;
  return Object.assign(storage, {
    async run(store: Store, work: () => unknown): Promise<unknown> {
      running++;
      try {
        return await run(store, work);
      } finally {
        if (--running === 0) storage.disable();
      }
    },
  });
}
