import { describeError, type Logger } from '../log/logger.js';

const DELAY_MS = 1000;

interface Batch {
  /** Has `write` run within the delay, which is a second by default. */
  schedule(): void;
  /** Runs it now. A failure is logged. */
  flush(): Promise<void>;
  stop(): Promise<void>;
}

/** For what is gathered in memory, so that no request waits for its write. After a failure it is tried again. */
export function batched(what: string, log: Logger, write: () => Promise<void>, delayMs = DELAY_MS): Batch {
  let timer: NodeJS.Timeout | undefined;
  let running = Promise.resolve();
  let isDue = false;
  let isFailing = false;
  let isStopped = false;

  function schedule(): void {
    isDue = true;
    if (!isStopped) timer ??= setTimeout(flush, delayMs).unref();
  }

  function flush(): Promise<void> {
    running = running.then(async () => {
      clearTimeout(timer);
      timer = undefined;
      if (!isDue) return;
      isDue = false;
      try {
        await write();
        isFailing = false;
      } catch (error) {
        if (!isFailing) log.warn({ cause: describeError(error).cause }, `could not store ${what}`);
        isFailing = true;
        schedule();
      }
    });
    return running;
  }

  return {
    schedule,
    flush,
    stop(): Promise<void> {
      isStopped = true;
      return flush();
    },
  };
}

/** JSON that PostgreSQL takes whatever its texts hold: jsonb has no NUL, and no half of a surrogate pair. */
export function storableJson(value: unknown): string {
  return JSON.stringify(value, (_key, inner) =>
    typeof inner === 'string' ? inner.replace(/[\0\p{Cs}]/gu, '\uFFFD') : inner,
  );
}

// A statement costs this process far more than one more row in it does. So look-ups that arrive in one turn of the
// event loop share one. It is sent after all of them were asked, so none reads an older state than it would alone.
const MAX_KEYS = 200;

/** `readAll` gives one result for each key, in their order. No key may be able to make it fail. */
export function gathered<Key, Result>(
  readAll: (keys: Key[]) => Promise<Result[]>,
): (key: Key) => Promise<Result | undefined> {
  let open: { keys: Key[]; results: Promise<Result[]> } | undefined;

  function start(): NonNullable<typeof open> {
    const keys: Key[] = [];
    const results = new Promise((resolve) => setImmediate(resolve)).then(() => {
      if (open?.keys === keys) open = undefined;
      return readAll(keys);
    });
    return { keys, results };
  }

  return async (key) => {
    if (!open || open.keys.length >= MAX_KEYS) open = start();
    const place = open.keys.push(key) - 1;
    return (await open.results)[place];
  };
}
