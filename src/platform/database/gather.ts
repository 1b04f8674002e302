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
