// Who may grant what. These rules stand only here, and read neither the clock nor the database. `assess` applies them
// before a grant is made, and `scopesAt` and `clientRefusal` apply them anew to every token and API key.

import type { AuthorizationDetail } from '../../guard/authorization-details.js';
import { declares } from '../authorization-details/types.js';
import type { Client } from '../clients/client.js';
import type { MembershipForClient } from '../organizations/membership.js';
import { opensResource } from '../resources/access.js';
import { carries, type Resource, withImplied } from '../resources/resources.js';
import type { Membership, User } from '../users/user.js';

/** Each reason for which the rules refuse a grant, in words for an operator. */
export const ACCESS_REFUSALS = {
  role_not_allowed: "the user has none of the client's allowedRoles",
  organization_not_allowed: "the user or the organization is not among the client's allowedOrganizations",
  not_a_member: 'the user is no member of that organization',
  app_not_allowed: "the organization's policy does not allow this client",
  no_organization: 'the resource requires an organization, and the user belongs to none',
  choice_needed: 'the resource requires an organization, and the user has several: name one with organization',
  no_role_for_scopes: "the user's roles allow none of the scopes",
  no_role_for_details: "the user's roles do not allow an action of the authorization_details",
} as const;

export type AccessRefusal = keyof typeof ACCESS_REFUSALS;

/** Whose roles count. */
export interface Holder {
  user: Pick<User, 'roles'>;
  organization?: Membership;
}

/** A scope that the holder's roles do not allow. */
export interface Withheld {
  scope: string;
  /** One of these would allow it. */
  needs: readonly string[];
}

export interface Allowance {
  scopes: string[];
  withheld: Withheld[];
}

/** A token that only signs its user in can name an organization too. One for any other resource names none. */
export const takesOrganization: typeof opensResource = (client, resource, scopes, details) =>
  resource.organization !== undefined || !opensResource(client, resource, scopes, details);

export const needsOrganization: typeof opensResource = (client, resource, scopes, details) =>
  resource.organization === 'required' && opensResource(client, resource, scopes, details);

/** With an organization, only the roles in it count. */
const rolesAt = (resource: Resource, { user, organization }: Holder): readonly string[] =>
  (resource.organization && organization ? organization.roles : user.roles) ?? [];

/** Whether the holder has one of the roles that the detail's type needs, if it needs any. */
export function mayApprove(resource: Resource, { type }: AuthorizationDetail, holder: Holder): boolean {
  const needs = resource.authorizationDetails?.get(type)?.roles;
  return !needs || needs.some((role) => rolesAt(resource, holder).includes(role));
}

/**
 * What the holder may have of these scopes at one resource. Implied scopes are added first, so a viewer whose app asks
 * to write can still read.
 */
export function scopesAt(resource: Resource, asked: readonly string[], holder: Holder): Allowance {
  const held = rolesAt(resource, holder);
  const allowance: Allowance = { scopes: [], withheld: [] };
  for (const scope of withImplied([resource], asked)) {
    if (!carries(resource, scope)) continue;
    const needs = resource.scopeRoles?.get(scope);
    if (!needs || needs.some((role) => held.includes(role))) allowance.scopes.push(scope);
    else allowance.withheld.push({ scope, needs });
  }
  return allowance;
}

/** The same for one token of a grant. An implied scope that needs a role must be in the grant, or it was withheld. */
export function scopesOfToken(
  resource: Resource,
  asked: readonly string[],
  grant: Holder & { scopes: readonly string[] },
): Allowance {
  const { scopes, withheld } = scopesAt(resource, asked, grant);
  const isGranted = (scope: string): boolean => asked.includes(scope) || grant.scopes.includes(scope);
  return { scopes: scopes.filter((scope) => isGranted(scope) || !resource.scopeRoles?.has(scope)), withheld };
}

/** The same at several resources. A scope that any of them allows can be granted, and each token is cut again. */
export function scopesAtAny(resources: readonly Resource[], asked: readonly string[], holder: Holder): Allowance {
  const each = resources.map((resource) => scopesAt(resource, asked, holder));
  const allowed = new Set(each.flatMap(({ scopes }) => scopes));
  const lacking = new Map(each.flatMap(({ withheld }) => withheld.map((one) => [one.scope, one])));
  return {
    scopes: withImplied(resources, asked).filter((scope) => allowed.has(scope)),
    withheld: [...lacking.values()].filter(({ scope }) => !allowed.has(scope)),
  };
}

/** Why a client is closed to a user. `organizations` are all of the user's, or only the one that a grant is for. */
export function clientRefusal(
  { metadata: { allowedRoles }, allowedOrganizations }: Client,
  user: Holder['user'],
  organizations: readonly Pick<Membership, 'id'>[],
): AccessRefusal | undefined {
  if (allowedRoles && !allowedRoles.some((role) => user.roles?.includes(role))) return 'role_not_allowed';
  const isMember = !allowedOrganizations || organizations.some(({ id }) => allowedOrganizations.includes(id));
  return isMember ? undefined : 'organization_not_allowed';
}

export interface AccessQuestion {
  client: Client;
  resources: readonly Resource[];
  scopes: readonly string[];
  /** They are approved all together or not at all. */
  details?: readonly AuthorizationDetail[];
  /** The organization that the request names. */
  organization?: string;
}

/** A grant that the user can give. */
export interface AccessOption extends Allowance {
  organization?: Membership;
}

export interface Assessment {
  /** With more than one, the user has to choose. With none, `refusal` says why. */
  options: AccessOption[];
  /** The user's organizations that cannot be chosen. */
  closed: { organization: Membership; refusal: AccessRefusal }[];
  refusal?: AccessRefusal;
}

/** Whether the request is for an organization, or can be. */
function concernsOrganization({ client, resources, scopes, details, organization }: AccessQuestion): boolean {
  return (
    organization !== undefined ||
    resources.some((each) => each.organization && opensResource(client, each, scopes, details))
  );
}

export const needsMemberships = (question: AccessQuestion): boolean =>
  concernsOrganization(question) || question.client.allowedOrganizations !== undefined;

/** If not, everyone gets the same answer, and nobody has to be looked up. */
export const dependsOnUser = (question: AccessQuestion): boolean =>
  needsMemberships(question) ||
  question.client.metadata.allowedRoles !== undefined ||
  Boolean(question.details?.length) ||
  question.resources.some(({ scopeRoles }) => scopeRoles?.size);

export function assess(question: AccessQuestion, user: Holder['user'], memberships: MembershipForClient[]): Assessment {
  const { client, resources, scopes, details = [], organization: named } = question;
  const refusal = clientRefusal(client, user, memberships);
  if (refusal) return { options: [], closed: [], refusal };

  const optionFor = (organization?: Membership): AccessOption => ({
    organization,
    ...scopesAtAny(resources, scopes, { user, organization }),
  });
  const lackOf = ({ scopes, organization }: AccessOption): AccessRefusal | undefined => {
    if (details.length === 0) return scopes.length > 0 ? undefined : 'no_role_for_scopes';
    const isAllowed = (detail: AuthorizationDetail): boolean =>
      resources.every((each) => !declares(each, detail) || mayApprove(each, detail, { user, organization }));
    return details.every(isAllowed) ? undefined : 'no_role_for_details';
  };
  const options: AccessOption[] = [];
  const closed: Assessment['closed'] = [];
  const candidates = concernsOrganization(question) ? memberships.filter(({ id }) => (named ?? id) === id) : [];
  for (const { allowsClient, ...organization } of candidates) {
    const option = optionFor(organization);
    const obstacle =
      clientRefusal(client, user, [organization]) ?? (allowsClient ? undefined : 'app_not_allowed') ?? lackOf(option);
    if (obstacle) closed.push({ organization, refusal: obstacle });
    else options.push(option);
  }

  const isRequired =
    named !== undefined || resources.some((resource) => needsOrganization(client, resource, scopes, details));
  // With a single organization there is nothing to choose.
  const withoutAny = !isRequired && options.length !== 1 && optionFor();
  if (withoutAny && !lackOf(withoutAny)) options.push(withoutAny);
  if (options.length > 0) return { options, closed };
  const noRole = details.length > 0 ? 'no_role_for_details' : 'no_role_for_scopes';
  const otherwise = named !== undefined ? 'not_a_member' : isRequired ? 'no_organization' : noRole;
  const [nearest] = [...closed.filter((each) => each.refusal !== 'organization_not_allowed'), ...closed];
  return { options, closed, refusal: (isRequired && nearest?.refusal) || otherwise };
}

/** Picks the option for an organization's id. Null picks that without one, and undefined whatever needs no choice. */
export function choose({ options, closed, refusal }: Assessment, chosen?: string | null): AccessOption | AccessRefusal {
  if (refusal) return refusal;
  const [only, another] = options;
  if (chosen === undefined && only && !another) return only;
  const option = options.find(({ organization }) => organization?.id === (chosen ?? undefined));
  if (option) return option;
  if (!chosen) return 'choice_needed';
  return closed.find(({ organization }) => organization.id === chosen)?.refusal ?? 'not_a_member';
}
