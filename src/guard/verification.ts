import { errors, type JWTPayload, type JWTVerifyGetKey, type JWTVerifyOptions, jwtVerify } from 'jose';
import { LRUCache } from 'lru-cache';
import type { Claims } from './claims.js';
import { GuardError, TOKEN_FOREIGN, tokenExpired, WRONG_AUDIENCE } from './guard-error.js';
import { isSameIssuer } from './issuer.js';

/** The claims as the token states them, unverified; undefined if it is no signed JWT. */
export function peek(token: string): JWTPayload | undefined {
  const parts = token.split('.');
  try {
    // jose's decodeJwt takes several times as long, and this is done for every new token.
    const claims = parts.length === 3 && JSON.parse(Buffer.from(parts[1] ?? '', 'base64url').toString());
    return claims && typeof claims === 'object' && !Array.isArray(claims) ? claims : undefined;
  } catch {
    return undefined;
  }
}

/** Before any key is fetched, so that another issuer's token can go on to another adapter. */
export function checkIssuer(token: string, issuer: string): void {
  const claims = peek(token);
  if (claims && !isSameIssuer(claims.iss, issuer))
    throw new GuardError(401, TOKEN_FOREIGN, 'The token is from another issuer.');
}

export async function verifyJwt(token: string, keys: JWTVerifyGetKey, checks: JWTVerifyOptions): Promise<Verified> {
  try {
    const { payload, protectedHeader } = await jwtVerify(token, keys, checks);
    return { claims: payload, kid: protectedHeader.kid };
  } catch (error) {
    if (error instanceof errors.JWTExpired) throw tokenExpired();
    if (error instanceof errors.JWTClaimValidationFailed) {
      const code = error.claim === 'aud' ? WRONG_AUDIENCE : 'token_invalid';
      throw new GuardError(401, code, `The token's ${error.claim} is not what this API expects.`);
    }
    if (error instanceof errors.JOSEError)
      throw new GuardError(401, 'token_invalid', 'The token is not a JWT that the issuer signed.');
    throw error;
  }
}

// A caller sends one token many times, and its signature is nearly all that a check costs. Only the signature and
// what cannot change are remembered: expiry, the issuer's keys and revocation are looked at on each request.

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
