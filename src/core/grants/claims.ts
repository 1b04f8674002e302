import type { Binding } from '../../guard/binding.js';
import { IDENTITY_SCOPES } from '../../guard/identity-scopes.js';
import type { TokenAccess } from '../resources/access.js';
import { acrOf } from '../users/assurance.js';
import type { User } from '../users/user.js';

const STANDARD_DETAILS = new Set(
  [...IDENTITY_SCOPES].flatMap(([scope, { claims }]) => (scope === 'openid' ? [] : claims)),
);

/** The part of a user's details that can ever be released. */
export function standardDetails({ details = {} }: User): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(details).filter(([name, value]) => STANDARD_DETAILS.has(name) && value !== null),
  );
}

/** A user's OpenID Connect claims. The provider releases those of the granted scopes. */
export function identityClaims(user: User): { sub: string; [name: string]: unknown } {
  return {
    ...standardDetails(user),
    ...(user.name && { name: user.name }),
    ...(user.username && { preferred_username: user.username }),
    ...(user.email && { email: user.email, email_verified: user.emailVerified === true }),
    sub: user.id,
  };
}

/** What an access token says of its user. The client can read it, so it says no more than the scopes allow. */
export function accessTokenClaims(
  { id, user, binding }: { id: string; user: User; binding?: Binding },
  { scopes, hasRoles }: TokenAccess,
  signIn: { authTime?: number; amr?: readonly string[] },
): Record<string, unknown> {
  return {
    roles: hasRoles ? (user.roles ?? []) : undefined,
    ...(scopes.includes('email') && user.email && { email: user.email }),
    ...(scopes.includes('profile') && user.username && { preferred_username: user.username }),
    auth_time: signIn.authTime,
    amr: signIn.amr,
    acr: acrOf(signIn.amr),
    grant_id: id,
    binding,
  };
}

// Those of RFC 7519, 7662, 7800, 8693, 9068 and 9396 that decide what a token is, and ours.
const RESERVED = new Set([
  ...['iss', 'sub', 'aud', 'exp', 'nbf', 'iat', 'jti', 'client_id', 'azp', 'scope', 'auth_time', 'acr', 'amr', 'sid'],
  ...[
    'cnf',
    'act',
    'may_act',
    'authorization_details',
    'active',
    'token_type',
    'grant_id',
    'binding',
    'exchanged_from',
  ],
]);

/** What the app's hook may add. As JSON, so that no `toJSON` of its own can replace the whole payload. */
export function withoutReservedClaims(claims: Record<string, unknown> | undefined): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(JSON.parse(JSON.stringify({ ...claims }))).filter(([name]) => !RESERVED.has(name)),
  );
}
