// Why an address is not one of those that were registered, for a developer who sees no difference.

interface UriDifference {
  /** Safe for anyone: it gives away nothing of the registered address. */
  kind: string;
  /** For the log. */
  exactly: string;
}

const withoutSlash = (uri: string): string => uri.replace(/\/(?=$|\?)/, '');

const KINDS: [string, (uri: string) => unknown][] = [
  ['by white space around it', (uri): string => uri.trim()],
  ['by a trailing slash', withoutSlash],
  ['in letter case', (uri): string => uri.toLowerCase()],
  [
    'in percent-encoding: it may be encoded twice',
    (uri): string => new URLSearchParams(`=${uri.replaceAll('&', '%26')}`).toString(),
  ],
  ['in its scheme', (uri): string => uri.replace(/^[\w+.-]+:/, '')],
  ['in its port', (uri): string => uri.replace(/:\d+(?=\/|$)/, '')],
  ['in its host', (uri): string => uri.replace(/\/\/[^/]*/, '')],
  ['in its query or fragment', (uri): string => uri.replace(/[?#].*/s, '')],
];

/**
 * An address for the log. Clients send the whole URL of their callback by mistake, with the code in it, so the values
 * in its query and fragment and any password are left out.
 */
export function forLog(uri: string): string {
  return uri
    .slice(0, 200)
    .replace(/(?<=\/\/)[^/?#]*@/, '...@')
    .replace(/(=|%3D|%253D)[^&#]+/gi, '$1...');
}

function sharedLength(a: string, b: string): number {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return length;
}

/** Compares with the registered address that is nearest. Undefined if none is registered. */
export function uriDifference(given: string, registered: readonly string[]): UriDifference | undefined {
  const ranked = registered.map((uri) => {
    const index = KINDS.findIndex(([, fold]) => fold(given) === fold(uri));
    return { uri, rank: index === -1 ? KINDS.length : index, at: sharedLength(given, uri) };
  });
  const [nearest] = ranked.sort((a, b) => a.rank - b.rank || b.at - a.at);
  if (!nearest) return undefined;

  const { uri, rank, at } = nearest;
  const character = (text: string): string => (at < text.length ? JSON.stringify(text[at]) : 'the end');
  return {
    kind: KINDS[rank]?.[0] ?? 'in more than one part, or in its path',
    exactly: `at character ${at + 1}, ${character(given)} instead of ${character(uri)}: got ${forLog(given)}, expected ${uri}`,
  };
}
