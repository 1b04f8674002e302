import { errors, type JWTPayload, type JWTVerifyOptions, jwtVerify } from 'jose';
import type { Adapter, GuardUser } from './adapter.js';
import { invalidToken } from './guard-error.js';
import { issuerKeys } from './issuer-keys.js';

export interface BearerOptions {
  issuer: string;
  /** The id of this API's resource. */
  audience: string;
  /** Seconds by which this machine's clock may differ from the issuer's. Default 5. */
  clockTolerance?: number;
}

/** Verifies RFC 9068 access tokens with the issuer's published keys. */
export function bearer({ issuer, audience, clockTolerance = 5 }: BearerOptions): Adapter {
  // jose skips the check of an option that is undefined, as one from an unset variable would be.
  if (!URL.canParse(issuer)) throw new TypeError('bearer() needs issuer: the URL of the authorization server.');
  if (typeof audience !== 'string' || !audience)
    throw new TypeError("bearer() needs audience: the id of this API's resource.");

  const keys = issuerKeys(issuer);
  const checks: JWTVerifyOptions = {
    issuer: [issuer.replace(/\/$/, ''), issuer.replace(/\/?$/, '/')],
    audience: spellingsOf(audience),
    typ: 'at+jwt',
    algorithms: ['EdDSA', 'Ed25519', 'ES256', 'RS256', 'PS256'],
    requiredClaims: ['exp', 'sub'],
    clockTolerance,
  };

  return {
    challenge: 'Bearer',
    async authenticate(request): Promise<GuardUser | undefined> {
      const [, token] = /^bearer(?: +|$)(.*)$/i.exec(request.header('authorization') ?? '') ?? [];
      if (token === undefined) return undefined;
      const { payload } = await jwtVerify(token, keys, checks).catch(explain);
      // A token that is bound to a key is not a bearer token (RFC 9449 §7.2).
      if (payload.cnf) throw invalidToken('The token is bound to a key, and cannot be used without proof of it.');
      return toGuardUser(payload);
    },
  };
}

/** `https://api.example` and `https://api.example/` are one resource. */
function spellingsOf(audience: string): string[] {
  const url = URL.parse(audience);
  return url && url.href === `${url.origin}/` ? [audience, url.origin, url.href] : [audience];
}

function explain(error: unknown): never {
  if (error instanceof errors.JWTExpired) throw invalidToken('The token has expired.', { 'Token-Expired': '1' });
  if (error instanceof errors.JWTClaimValidationFailed)
    throw invalidToken(`The token's ${error.claim} is not what this API expects.`);
  if (error instanceof errors.JOSEError) throw invalidToken('The token is not a JWT that the issuer signed.');
  throw error;
}

function toGuardUser(claims: JWTPayload): GuardUser {
  const text = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);
  const id = String(claims.sub);
  return {
    id,
    identity: text(claims.email) ?? text(claims.preferred_username) ?? id,
    roles: Array.isArray(claims.roles) ? claims.roles.filter((role) => typeof role === 'string') : [],
    scopes: text(claims.scope)?.split(' ').filter(Boolean) ?? [],
    details: claims,
    clientId: text(claims.client_id),
  };
}
