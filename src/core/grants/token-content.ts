// What a token says. Every grant type, and `grantry/testing`, gets an access token's audience, scopes and claims from
// `decideAccessToken`. Nothing here reads the clock or the database.

import type { JWTPayload } from 'jose';
import type { AuthorizationDetail } from '../../guard/authorization-details.js';
import { IDENTITY_SCOPES, ROLE_SCOPES } from '../../guard/identity-scopes.js';
import { mayApprove, needsOrganization, scopesOfToken, takesOrganization, type Withheld } from '../access/rules.js';
import type { Approval } from '../authorization-details/approvals.js';
import type { Client } from '../clients/client.js';
import type { WorkloadClaim } from '../clients/workload-identities.js';
import { tokenAccess } from '../resources/access.js';
import { isIdentityScope, type Resource, type Resources, withImplied } from '../resources/resources.js';
import { acrOf } from '../users/assurance.js';
import { preferredUsername } from '../users/preferred-username.js';
import type { User } from '../users/user.js';
import type { AccessTokenClaims } from './access-tokens.js';
import { type Grant, versionedId } from './grants.js';

/** When and how the user signed in. */
export interface Authentication {
  authTime?: number;
  amr?: readonly string[];
}

/** What a grant type has established, once the request has passed its checks. */
export interface Entitlement {
  resource: Resource;
  scopes: readonly string[];
  /** Those of the grant's approvals that the token is to carry. */
  approvals?: readonly Approval[];
  /** Absent when a client acts for itself. */
  grant?: Grant;
  /** The organization of a token that has no grant. */
  organizationId?: string;
  /** The scopes that the app's hooks have left. */
  narrowedTo?: readonly string[];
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
  /** The job or pod that has authenticated as the client. */
  workload?: WorkloadClaim;
}

export interface TokenContent {
  audience: Resource;
  scopes: string[];
  details: AuthorizationDetail[];
  claims: JWTPayload;
  /** Whether the token may also carry what the app's `claims` hook returns. */
  takesAppClaims: boolean;
  /** The granted scopes that the user's roles do not allow now. */
  withheld: Withheld[];
  /** The resource requires an organization, and the token has none. It must not be issued. */
  lacksOrganization: boolean;
}

export function decideAccessToken(
  resources: Resources,
  {
    resource,
    scopes: granted,
    approvals = [],
    grant,
    organizationId,
    narrowedTo,
    authentication,
    exchange,
  }: Entitlement,
  { jti, issuer, client, issuedAt, lifetime, jkt, workload }: Issuance,
): TokenContent {
  // A client that acts for itself has no roles. Its list of scopes alone says what it may have.
  const allowance = grant
    ? scopesOfToken(resource, granted, grant)
    : { scopes: withImplied([resource], granted), withheld: [] };
  const kept = narrowedTo ? allowance.scopes.filter((scope) => narrowedTo.includes(scope)) : allowance.scopes;
  const allowed = approvals.filter(({ detail }) => grant && mayApprove(resource, detail, grant));
  const details = allowed.map(({ detail }) => detail);
  const { audience, scopes, hasRoles } = tokenAccess(resources, client, resource, kept, details);
  const organization = takesOrganization(client, resource, scopes, details) ? grant?.organization : undefined;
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
  if (workload) claims.workload = workload;
  const org_id = organization?.id ?? organizationId;
  // At a resource that takes no organization, an app's hook may set these two for itself.
  if (org_id || resource.organization)
    Object.assign(claims, { org_id, org_roles: hasRoles ? organization?.roles : undefined });
  if (grant) {
    const { user, binding } = grant;
    Object.assign(claims, authenticationClaims(authentication), { grant_id: versionedId(grant), binding });
    // The client can read the token, so it says no more about the user than the scopes allow.
    claims.roles = hasRoles ? (user.roles ?? []) : undefined;
    if (scopes.includes('email') && user.email) claims.email = user.email;
    if (scopes.includes('profile')) claims.preferred_username = preferredUsername(user);
  }
  if (details.length > 0) {
    const singleUse = new Set(allowed.flatMap(({ detail, singleUse }) => (singleUse ? detail.type : [])));
    claims.authorization_details = details;
    claims.single_use_types = singleUse.size > 0 ? [...singleUse] : undefined;
    // Without the claim, a guard could take the token for one that only signs its user in.
    claims.roles ??= [];
  }
  // An app may count on encryption to hide its claims, and any client can ask for a token that opens no resource.
  const takesAppClaims =
    hasRoles || details.length > 0 || resources.all.every(({ encryptionKeys }) => encryptionKeys.length === 0);
  const lacksOrganization = org_id === undefined && needsOrganization(client, resource, scopes, details);
  return { audience, scopes, details, claims, takesAppClaims, withheld: allowance.withheld, lacksOrganization };
}

export function authenticationClaims({ authTime, amr }: Authentication = {}): JWTPayload {
  return { auth_time: authTime, amr, acr: acrOf(amr) };
}

/** The claims about a user that these scopes release, in an ID token or at userinfo (OpenID Connect Core §5.4). */
export function identityClaims(resources: Resources, grant: Grant, scopes: readonly string[]): JWTPayload {
  const { user, organization } = grant;
  const apis = grant.resources.flatMap((id) => resources.find(id) ?? []);
  const released = scopes.flatMap(
    (scope) => (isIdentityScope(scope, apis) && IDENTITY_SCOPES.get(scope)?.claims) || [],
  );
  const known = standardDetails(user);
  for (const claim of ROLE_SCOPES) known[claim] = user.roles ?? [];
  if (user.name) known.name = user.name;
  known.preferred_username = preferredUsername(user);
  if (user.email) Object.assign(known, { email: user.email, email_verified: user.emailVerified === true });
  const claims = Object.fromEntries(Object.entries(known).filter(([name]) => released.includes(name)));
  if (organization) Object.assign(claims, { org_id: organization.id, org_roles: organization.roles });
  return Object.assign(claims, { sub: user.id });
}

const STANDARD_DETAILS = new Set(
  [...IDENTITY_SCOPES].flatMap(([scope, { claims }]) => (['openid', ...ROLE_SCOPES].includes(scope) ? [] : claims)),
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
   token_type grant_id binding exchanged_from single_use_types`.split(/\s+/),
);

/** What the app's hook may add. It goes through JSON, so that no `toJSON` of its own can replace the whole payload. */
export function withoutReservedClaims(
  claims: Record<string, unknown> | undefined,
  more: readonly string[] = [],
): Record<string, unknown> {
  return Object.fromEntries(
    Object.entries(JSON.parse(JSON.stringify({ ...claims }))).filter(
      ([name]) => !RESERVED.has(name) && !more.includes(name),
    ),
  );
}
