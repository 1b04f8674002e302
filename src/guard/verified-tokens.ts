// A caller sends one token many times, and its signature is nearly all that a check costs. Only the signature and
// what cannot change are remembered: expiry, the issuer's keys and revocation are looked at on each request.
import { LRUCache } from 'lru-cache';
import type { Claims } from './claims.js';

const MAX_TOKENS = 10_000;
// Spaces in a signature are overlooked, so one token can be sent in endless spellings, each as long as a request.
const MAX_CHARACTERS = 16_000_000;

export interface Verified<Known = Claims> {
  claims: Known;
  kid?: string;
}

interface VerifiedTokens<Known> {
  /** `keys` stands for the issuer's keys as they are now. A token that others verified is not known. */
  find(token: string, keys: unknown): Verified<Known> | undefined;
  add(token: string, keys: unknown, verified: Verified<Known>): void;
}

export function rememberVerifiedTokens<Known extends Claims = Claims>(clockTolerance: number): VerifiedTokens<Known> {
  const cache = new LRUCache<string, Verified<Known> & { keys: unknown }>({
    max: MAX_TOKENS,
    maxSize: MAX_CHARACTERS,
    sizeCalculation: (_entry, token): number => token.length,
  });
  return {
    find(token, keys): Verified<Known> | undefined {
      const entry = cache.get(token);
      if (!entry || entry.keys !== keys) return undefined;
      return Number(entry.claims.exp) + clockTolerance <= Math.floor(Date.now() / 1000) ? undefined : entry;
    },
    // The token is copied, because a substring keeps the whole body or header that it was cut from in memory.
    add: (token, keys, { claims, kid }) => void cache.set(structuredClone(token), { claims, kid, keys }),
  };
}
