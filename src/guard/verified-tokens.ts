// A caller sends one token many times, and its signature is nearly all that a check costs. Only the signature and
// what cannot change are remembered: expiry, the issuer's keys and revocation are looked at on each request.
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

interface Entry<Known> extends Verified<Known> {
  token: string;
  keys: unknown;
}

export function rememberVerifiedTokens<Known extends Claims = Claims>(clockTolerance: number): VerifiedTokens<Known> {
  // Two generations, so that making room is one step and keeps what is in use.
  let young = new Map<string, Entry<Known>>();
  let old: typeof young = new Map();
  let characters = 0;

  function keep(entry: Entry<Known>): void {
    if (young.size >= MAX_TOKENS / 2 || characters >= MAX_CHARACTERS / 2)
      [old, young, characters] = [young, new Map(), 0];
    young.set(entry.token, entry);
    characters += entry.token.length;
  }

  return {
    find(token, keys): Verified<Known> | undefined {
      const recent = young.get(token);
      const entry = recent ?? old.get(token);
      if (!entry || entry.keys !== keys) return undefined;
      if (Number(entry.claims.exp) + clockTolerance <= Math.floor(Date.now() / 1000)) return undefined;
      if (!recent) keep(entry);
      return entry;
    },
    // A copy, because a piece of a string keeps the whole body or header that it was cut from alive.
    add: (token, keys, { claims, kid }) => keep({ token: structuredClone(token), claims, kid, keys }),
  };
}
