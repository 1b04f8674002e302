// What a token says. Every grant type, and `grantry/testing`, gets an access token's audience, scopes and claims from
// `decideAccessToken`. Nothing here reads the clock or the database.

import type { JWTPayload } from 'jose';
import { IDENTITY_SCOPES } from '../../guard/identity-scopes.js';
import type { Client } from '../clients/client.js';
import { tokenAccess } from '../resources/access.js';
import type { Resource, Resources } from '../resources/resources.js';
import { acrOf } from '../users/assurance.js';
import type { User } from '../users/user.js';
import type { AccessTokenClaims } from './access-tokens.js';
import type { Grant } from './grants.js';

/** When and how the user signed in. */
export interface Authentication {
  authTime?: number;
  amr?: readonly string[];
}

/** What a grant type has established, once the request has passed its checks. */
export interface Entitlement {
  resource: Resource;
  scopes: readonly string[];
  /** Absent when a client acts for itself. */
  grant?: Grant;
  authentication?: Authentication;
  /** The claims that an exchanged token takes over or adds (RFC 8693 §4.1). */
  exchange?: Pick<AccessTokenClaims, 'sub' | 'act' | 'exchanged_from'>;
}

interface Issuance {
  jti: string;
  issuer: string;
  client: Client;
  issuedAt: number;
  lifetime: number;
  /** The thumbprint of the DPoP key that the token is bound to (RFC 9449 §6.1). */
  jkt?: string;
}

interface TokenContent {
  audience: Resource;
  scopes: string[];
  claims: JWTPayload;
  /** Whether the token may also carry what the app's `claims` hook returns. */
  takesAppClaims: boolean;
}

export function decideAccessToken(
  resources: Resources,
  { resource, scopes: granted, grant, authentication, exchange }: Entitlement,
  { jti, issuer, client, issuedAt, lifetime, jkt }: Issuance,
): TokenContent {
  const { audience, scopes, hasRoles } = tokenAccess(resources, client, resource, granted);
  const claims: JWTPayload = {
    jti,
    iss: issuer,
    aud: audience.id,
    sub: grant?.user.id ?? client.id,
    client_id: client.id,
    iat: issuedAt,
    exp: issuedAt + lifetime,
    scope: scopes.join(' ') || undefined,
    cnf: jkt ? { jkt } : undefined,
    ...exchange,
  };
  if (grant) {
    const { id, user, binding } = grant;
    Object.assign(claims, authenticationClaims(authentication), { grant_id: id, binding });
    // The client can read the token, so it says no more about the user than the scopes allow.
    claims.roles = hasRoles ? (user.roles ?? []) : undefined;
    if (scopes.includes('email') && user.email) claims.email = user.email;
    if (scopes.includes('profile') && user.username) claims.preferred_username = user.username;
  }
  // An app may count on encryption to hide its claims, and any client can ask for a token that opens no resource.
  const takesAppClaims = hasRoles || resources.all.every(({ encryptionKeys }) => encryptionKeys.length === 0);
  return { audience, scopes, claims, takesAppClaims };
}

export function authenticationClaims({ authTime, amr }: Authentication = {}): JWTPayload {
  return { auth_time: authTime, amr, acr: acrOf(amr) };
}

/** The claims about a user that these scopes release, in an ID token or at userinfo (OpenID Connect Core §5.4). */
export function identityClaims(user: User, scopes: readonly string[]): JWTPayload & { sub: string } {
  const released = scopes.flatMap((scope) => IDENTITY_SCOPES.get(scope)?.claims ?? []);
  const known = Object.entries({
    ...standardDetails(user),
    ...(user.name && { name: user.name }),
    ...(user.username && { preferred_username: user.username }),
    ...(user.email && { email: user.email, email_verified: user.emailVerified === true }),
  });
  return { ...Object.fromEntries(known.filter(([name]) => released.includes(name))), sub: user.id };
}

const STANDARD_DETAILS = new Set(
  [...IDENTITY_SCOPES].flatMap(([scope, { claims }]) => (scope === 'openid' ? [] : claims)),
);

/** The part of a user's details that can ever be released. */
export function standardDetails({ details = {} }: User): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(details).filter(([name, value]) => STANDARD_DETAILS.has(name) && value !== null),
  );
}

// The claims that decide what a token is: those of RFC 7519, 7662, 7800, 8693, 9068 and 9396, and our own.
const RESERVED = new Set(
  `iss sub aud exp nbf iat jti client_id azp scope auth_time acr amr sid cnf act may_act authorization_details active
   token_type grant_id binding exchanged_from`.split(/\s+/),
);

/** What the app's hook may add. It goes through JSON, so that no `toJSON` of its own can replace the whole payload. */
export function withoutReservedClaims(claims: Record<string, unknown> | undefined): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(JSON.parse(JSON.stringify({ ...claims }))).filter(([name]) => !RESERVED.has(name)),
  );
}
