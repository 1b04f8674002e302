import { errors, type JWTPayload, type JWTVerifyGetKey, type JWTVerifyOptions, jwtVerify } from 'jose';
import { GuardError, TOKEN_FOREIGN, tokenExpired, WRONG_AUDIENCE } from './guard-error.js';
import { isSameIssuer } from './issuer.js';
import type { Verified } from './verified-tokens.js';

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
