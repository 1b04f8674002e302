// A caller sends one token many times, and its signature is nearly all that a check costs. Only the signature and
// what cannot change are remembered: expiry, the issuer's keys and revocation are looked at on each request.
import type { Claims } from './claims.js';

const MOST_TOKENS = 10_000;

export interface Verified<Known = Claims> {
  claims: Known;
  kid?: string;
}

export interface VerifiedTokens<Known> {
  /** `keys` stands for the issuer's keys as they are now. A token that others verified is not known. */
  find(token: string, keys: unknown): Verified<Known> | undefined;
  add(token: string, keys: unknown, verified: Verified<Known>): void;
}

export function rememberVerifiedTokens<Known extends Claims = Claims>(clockTolerance: number): VerifiedTokens<Known> {
  // Two generations, so that making room is one step and keeps what is in use.
  let young = new Map<string, Verified<Known> & { keys: unknown }>();
  let old: typeof young = new Map();

  function keep(token: string, entry: Verified<Known> & { keys: unknown }): void {
    if (young.size >= MOST_TOKENS / 2) [old, young] = [young, new Map()];
    young.set(token, entry);
  }

  return {
    find(token, keys): Verified<Known> | undefined {
      const recent = young.get(token);
      const entry = recent ?? old.get(token);
      if (!entry || entry.keys !== keys) return undefined;
      if (Number(entry.claims.exp) + clockTolerance <= Math.floor(Date.now() / 1000)) return undefined;
      if (!recent) keep(token, entry);
      return entry;
    },
    add: (token, keys, { claims, kid }) => keep(token, { claims, kid, keys }),
  };
}
