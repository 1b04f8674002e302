import { LRUCache } from 'lru-cache';
import { digest } from '../platform/crypto/digest.js';
import { audienceSpellings, type Claims } from './claims.js';
import { issuerUnavailable } from './guard-error.js';
import { type ApiOptions, connectToIssuer } from './issuer.js';

// This counts from when the request was sent, so a revocation takes effect within a second.
const CACHE_MS = 800;
const MAX_ANSWERS = 10_000;

/** Returns the claims of a credential that is active and for this API, and undefined for any other. */
type Introspect = (credential: string) => Promise<Claims | undefined>;

export function introspector(functionName: string, api: ApiOptions): Introspect {
  if (!api.client)
    throw new TypeError(`${functionName}() needs client: { id, secret }, one of the resource's introspectors.`);
  const callIssuer = connectToIssuer(api);
  const audiences: unknown[] = audienceSpellings(api.audience);
  // With any other resolution the cache reads a stored time, which is out of date while the event loop is blocked.
  const answers = new LRUCache<string, Promise<Claims | undefined>>({
    max: MAX_ANSWERS,
    ttl: CACHE_MS,
    ttlResolution: 0,
  });

  async function ask(token: string): Promise<Claims | undefined> {
    const claims = await callIssuer('introspection_endpoint', { token }).catch((cause) => {
      throw issuerUnavailable(cause);
    });
    // The client may introspect for other APIs too, and its own refresh tokens, which have no audience.
    return claims.active === true && [claims.aud].flat().some((aud) => audiences.includes(aud)) ? claims : undefined;
  }

  return (credential) => {
    const key = digest(credential);
    const cached = answers.get(key);
    if (cached) return cached;
    const answer = ask(credential);
    answers.set(key, answer);
    return answer;
  };
}
