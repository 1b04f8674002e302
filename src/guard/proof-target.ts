// Whether a proof's `htu` is this request's URL. The caller writes the Host header, so it does not say which API this is.

import { rawPathOf } from '../platform/http/path-matcher.js';
import type { GuardRequest } from './adapter.js';
import { isLoopbackHost } from './loopback.js';

const isWeb = (url: URL | null): url is URL => url?.protocol === 'https:' || url?.protocol === 'http:';

/** What comes before the request's path in the URLs that callers use. */
export function publicOrigins(audience: string, others: readonly string[] = []): string[] {
  const own = URL.parse(audience);
  const named = [others].flat().map((entry) => {
    const url = URL.parse(entry);
    if (isWeb(url) && url.href === url.origin + url.pathname && !url.href.includes('*'))
      return url.href.replace(/\/$/, '');
    throw new TypeError('bearer() needs dpop.origins to list addresses such as "https://api.example.com".');
  });
  return isWeb(own) ? [own.origin, ...named] : named;
}

/** Why the proof is not for this URL; undefined if it is. Query and fragment do not count (RFC 9449 §4.3). */
export function targetFault(htu: unknown, request: GuardRequest, origins: readonly string[]): string | undefined {
  const url = typeof htu === 'string' ? URL.parse(htu) : null;
  if (!isWeb(url)) return "The proof's htu is not a URL.";
  const claimed = normalized(url.origin + url.pathname);
  const bases = isLocalDevelopment(url, request) ? [...origins, url.origin] : origins;
  const path = rawPathOf(request.url);
  if (path.startsWith('/') && bases.some((base) => normalized(base + path) === claimed)) return undefined;
  return bases.some((base) => new URL(base).origin === url.origin)
    ? "The proof's htu has another path than the request. If a proxy removes a prefix, add it in dpop.origins."
    : "The proof's htu is not at this API's origin. If the API is served there, add that origin to dpop.origins.";
}

function isLocalDevelopment(htu: URL, request: GuardRequest): boolean {
  return (
    process.env.NODE_ENV === 'development' &&
    isLoopbackHost(request.address) &&
    isLoopbackHost(htu.hostname) &&
    request.header('host')?.toLowerCase() === htu.host
  );
}

/** RFC 3986 §6.2.2, but a request's dot segments stay: a router may not resolve them. */
function normalized(url: string): string {
  return url.replace(/%([\da-f]{2})/gi, (encoded, hex) => {
    const character = String.fromCharCode(Number.parseInt(hex, 16));
    return /[\w.~-]/.test(character) ? character : encoded.toUpperCase();
  });
}
