import { IDENTITY_SCOPES } from '../config/identity-scopes.js';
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
export function accessTokenClaims(user: User, scopes: ReadonlySet<string>): Record<string, unknown> {
  return {
    roles: user.roles ?? [],
    ...(scopes.has('email') && user.email && { email: user.email }),
    ...(scopes.has('profile') && user.username && { preferred_username: user.username }),
  };
}
