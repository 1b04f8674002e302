const MAX_KEYS = 50_000;

/** Counts events by key in fixed windows, in this process's memory. For paths that must not cost a query. */
interface LocalThrottle {
  /** The seconds until the key may try again; 0 if it may now. */
  wait(key: string): number;
  /** Counts one event, and returns a function that undoes the count. */
  count(key: string): () => void;
}

export function createLocalThrottle(limit: number, windowSeconds: number): LocalThrottle {
  const windows = new Map<string, { events: number; endsAt: number }>();
  return {
    wait(key): number {
      const window = windows.get(key);
      return window && window.events >= limit ? Math.max(0, Math.ceil((window.endsAt - Date.now()) / 1000)) : 0;
    },
    count(key): () => void {
      const now = Date.now();
      // Windows are equally long, so the map's order is the order in which they end.
      for (const [oldest, { endsAt }] of windows) {
        if (endsAt > now && windows.size < MAX_KEYS) break;
        windows.delete(oldest);
      }
      const window = windows.get(key) ?? { events: 0, endsAt: now + windowSeconds * 1000 };
      window.events += 1;
      // The key is copied, because a substring keeps the whole header that it was cut from in memory.
      if (!windows.has(key)) windows.set(structuredClone(key), window);
      return () => {
        window.events -= 1;
      };
    },
  };
}
