// Decides which paths a guard or a middleware covers. Routers, file servers and proxies each read a path differently,
// so doubt counts against the caller: `path` matches every spelling, `passthrough` only one, and an ambiguous path is
// always covered.

export interface PathOptions {
  /** Guards only these paths and all below them. The default is everything. */
  path?: string | readonly string[];
  /** Paths that need no credentials, each spelled exactly. `/docs/*` is all below `/docs/`. */
  passthrough?: readonly string[];
}

// Matches empty and dot segments, and characters that some server would decode again, cut off or take for a separator.
const ODD = /^[^/]|\/\/|\/[. ]+(\/|$)|[\\;%?#\p{Cc}]/u;

// Only a well-formed origin is stripped, because Node's own parser reads `http://host:x/ping` as the path `/:x/ping`.
const ORIGIN = /^https?:\/\/([\w.-]+|\[[\da-f:.]+\])(:\d+)?(?=[/?]|$)/i;

/** The path as it was sent, with no dot segment resolved. */
export function rawPathOf(url: string): string {
  return url.replace(ORIGIN, '').replace(/\?.*$/s, '') || '/';
}

/** The returned function takes the path as it was sent, and the path after any mount or rewrite. */
export function guardedPaths({ path = '/', passthrough = [] }: PathOptions): (sent: string, seen?: string) => boolean {
  const prefixes = [path].flat().map((entry) => checked('path', entry).replace(/\/\*?$/, ''));
  const foldedPrefixes = prefixes.map((prefix) => fold(prefix) ?? '');
  const open = [passthrough].flat().map((entry) => checked('passthrough', entry));
  if (prefixes.length === 0) throw new TypeError('path lists nothing to guard. Leave it out to guard everything.');
  const guardsAll = open.length === 0 && prefixes.includes('');

  function isGuarded(rawPath: string): boolean {
    if (guardsAll) return true;
    const folded = fold(rawPath);
    if (folded === undefined) return true;
    if (open.some((entry) => opens(entry, rawPath))) return false;
    // "/api.json" counts as below "/api"; "/apiary" does not.
    return foldedPrefixes.some(
      (prefix) => folded.startsWith(prefix) && !/^[a-z\d_-]/.test(folded.slice(prefix.length)),
    );
  }

  return (sent, seen = sent) => {
    if (isGuarded(sent)) return true;
    const below = seen === '/' ? '' : seen;
    if (!sent.endsWith(below)) return isGuarded(seen);
    if (sent === seen || open.some((entry) => opens(entry, sent))) return false;
    // Mounts nest, and `path` may have been written as any of them sees it.
    const mounts = sent.slice(0, sent.length - below.length).split('/');
    return mounts.some((_, depth) => isGuarded(['', ...mounts.slice(depth + 1)].join('/') + below || '/'));
  };
}

/** `/users/*` does not open `/users/`, which routers take for `/users`. */
function opens(entry: string, rawPath: string): boolean {
  if (!entry.endsWith('/*')) return rawPath === entry;
  return rawPath.startsWith(entry.slice(0, -1)) && rawPath.length >= entry.length;
}

/** Returns one form for all spellings of a path, or undefined for an ambiguous path. */
function fold(rawPath: string): string | undefined {
  try {
    const folded = decodeURIComponent(rawPath).normalize('NFKC').toUpperCase().toLowerCase();
    return ODD.test(folded) || folded.split('/').length !== rawPath.split('/').length ? undefined : folded;
  } catch {
    return undefined;
  }
}

/** A pattern such as `/users/:id` would match nothing, and so guard nothing. */
function checked(option: string, entry: unknown): string {
  if (
    typeof entry === 'string' &&
    entry.startsWith('/') &&
    fold(entry) &&
    !/\/:|[{(]|\*./.test(entry) &&
    !/[^/]\*$/.test(entry)
  ) {
    return entry;
  }
  throw new TypeError(`${option} takes plain paths such as "/api" or "/docs/*", not ${JSON.stringify(String(entry))}.`);
}
