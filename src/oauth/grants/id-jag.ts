// The Identity Assertion JWT Authorization Grant (draft-ietf-oauth-identity-assertion-authz-grant §4.4), which is MCP's
// enterprise-managed authorization. A company's identity provider vouches for its employee, in place of the sign-in and
// the consent page. Every other rule applies as it does to any grant, and the assertion can only narrow what they allow.

import { ACCESS_REFUSALS } from '../../core/access/rules.js';
import type { Client } from '../../core/clients/client.js';
import { quoteClaim } from '../../core/clients/workload-identities.js';
import { ADMISSION_REFUSALS } from '../../core/grants/admission.js';
import { epochSeconds } from '../../core/grants/time.js';
import type { Authentication } from '../../core/grants/token-content.js';
import {
  type Assertion,
  assertionFault,
  ID_JAG_TYPE,
  isPlainClaim,
  UNREADABLE,
} from '../../core/issuers/assertions.js';
import type { IdJagProvider } from '../../core/issuers/settings.js';
import { type AccessRequest, allowedScopes, defaultScopes, opensResource } from '../../core/resources/access.js';
import { impliedResource } from '../../core/resources/requests.js';
import { type Resource, withImplied } from '../../core/resources/resources.js';
import { findLinkedUser } from '../../core/users/linked-user.js';
import { Refusal } from '../../platform/http/refusal.js';
import { isTree } from '../../platform/settings/tree.js';
import type { ProviderDeps } from '../engine/deps.js';
import { allowedAccess, InvalidScope, invalidGrant, invalidRequest } from '../refusals.js';
import {
  grantedResource,
  namedOrganization,
  noteDroppedScopes,
  oneResource,
  requestedScopes,
  requireTargets,
} from '../scopes.js';
import { type IssuedTokens, issueUserTokens, type TokenRequest } from '../token/issue.js';
import { asOutage } from '../workloads.js';

const MAX_TTL = 2 * 3600;

type Claims = Assertion['claims'];

const refusal = (cause: string, fix = 'Get a new ID-JAG for this client and this server from the provider.'): Refusal =>
  new Refusal(400, 'invalid_grant', `the ID-JAG was refused: ${cause}`, { fix });

export async function idJagGrant(deps: ProviderDeps, request: TokenRequest, given?: Assertion): Promise<IssuedTokens> {
  const { client, caller } = request;
  // §9.1
  if (client.isPublic) {
    throw new Refusal(400, 'unauthorized_client', 'a public client cannot use an ID-JAG', {
      fix: `Give the client ${client.id} a secret, a key or a workload identity.`,
    });
  }
  if (!given) throw refusal(UNREADABLE);
  const { claims } = given;
  const provider = await verify(deps, request, given);
  const [issuer, sub] = [provider.issuer, String(claims.sub)];

  const resource = resourceOf(deps, request, claims);
  const access = { client, targets: [resource], forUser: true };
  requireTargets(deps.resources, access);
  const { asserted, asked } = scopesOf(deps, request, access, claims);
  const named = organizationOf(request, provider, claims, resource, asked);

  const user = await findLinkedUser(deps, issuer, sub);
  if (!user) {
    throw refusal(
      `no user is linked to its sub ${quoteClaim(sub)}`,
      `Have the user sign in through ${provider.id} once, or run: grantry users link`,
    );
  }
  const authentication = authenticationOf(provider, claims);
  // The grant has all that was asserted, so that one row serves each use of the assertion.
  const grant = await deps.tokens.admit({
    client,
    user,
    amr: authentication.amr,
    resources: [resource],
    asked: asserted,
    granted: asserted,
    caller,
    organization: { named },
    credential: { kind: 'link', issuer, sub },
    assertion: { issuer, sub, jti: String(claims.jti), exp: Math.ceil(Number(claims.exp)) },
    isLasting: false,
    isForOnce: true,
  });
  if (grant === 'signed_out') throw refusal("the access that it gave was revoked, or the user's account has changed");
  if (grant === 'no_second_factor') {
    throw refusal(
      'this account or client needs a second factor',
      `Set acceptIdJag.trustSecondFactor on the provider ${provider.id}, and have it send mfa in amr.`,
    );
  }
  if (typeof grant === 'string') throw invalidGrant({ ...ADMISSION_REFUSALS, ...ACCESS_REFUSALS }[grant]);
  if (!asked.some((scope) => grant.scopes.includes(scope))) throw invalidGrant(ACCESS_REFUSALS.no_role_for_scopes);
  // §4.4.4: there is no refresh token. The client sends the assertion again.
  const authorization = { ...authentication, scope: asked.join(' '), resource: resource.id };
  return issueUserTokens(deps, request, grant, authorization, resource, asked);
}

/** §4.4.1 */
async function verify(
  { issuers, web }: ProviderDeps,
  { client, proof }: TokenRequest,
  assertion: Assertion,
): Promise<IdJagProvider> {
  const { claims } = assertion;
  const provider = issuers.providers.get(claims.iss);
  if (!provider || provider.clients?.includes(client.id) === false) {
    throw refusal(
      `its iss is ${quoteClaim(claims.iss)}, which is no provider that may vouch for users of this client`,
      provider
        ? `Add ${client.id} to acceptIdJag.clients of the provider ${provider.id}.`
        : 'Set acceptIdJag on a provider whose issuer is spelled exactly as in the assertion.',
    );
  }
  const expected = { selectKey: provider.selectKey, audience: web.site.issuer, types: [ID_JAG_TYPE], maxTtl: MAX_TTL };
  const fault =
    (await assertionFault(assertion, expected).catch((error) => {
      throw asOutage(error, client.id);
    })) ?? claimFault(claims, provider, client);
  if (fault) throw refusal(fault);

  const { cnf } = claims;
  if (cnf !== undefined && !(proof && isTree(cnf) && cnf.jkt === proof.thumbprint))
    throw refusal('it is bound to a key by cnf', 'Send a DPoP proof by the key whose thumbprint is cnf.jkt.');
  // Dropping the details could give the client more than the provider meant, and no user has seen them.
  if (claims.authorization_details !== undefined) {
    const description = 'an ID-JAG cannot grant authorization_details: they need the approval of the user';
    throw new Refusal(400, 'invalid_authorization_details', description);
  }
  return provider;
}

function claimFault(claims: Claims, { tenant }: IdJagProvider, client: Client): string | undefined {
  if (claims.client_id !== client.id) return `its client_id is ${quoteClaim(claims.client_id)}, and not this client's`;
  if (!isPlainClaim(claims.jti)) return 'its jti is missing, or is not a line of text';
  if (claims.iat === undefined) return 'its iat is missing';
  if (tenant && claims.tenant !== tenant) return `its tenant is ${quoteClaim(claims.tenant)}, which is not trusted`;
  if (claims.aud_tenant !== undefined && !isPlainClaim(claims.aud_tenant))
    return 'its aud_tenant is not a line of text';
  return claims.scope === undefined || typeof claims.scope === 'string' ? undefined : 'its scope is not text';
}

function resourceOf(
  { resources }: ProviderDeps,
  request: TokenRequest,
  { resource: claim, scope = '' }: Claims,
): Resource {
  const { client, params } = request;
  if (claim === undefined) {
    if (params.has('resource')) return oneResource(resources, client, params.getAll('resource'), resources.fallback.id);
    const scopes = params.get('scope') ? requestedScopes(request) : String(scope).split(' ').filter(Boolean);
    return impliedResource(resources, { client, forUser: true }, scopes);
  }
  const named = [claim].flat();
  const known = named.flatMap((id) => (typeof id === 'string' && resources.find(id)?.id) || []);
  if (known.length === 0 || known.length < named.length)
    throw refusal(`its resource is ${quoteClaim(claim)}, which this server does not declare`);
  return grantedResource(resources, request, known);
}

/**
 * A scope beyond the assertion is dropped and not refused (RFC 6749 §3.3), because an MCP client sends us what it asked
 * of the provider, whatever the provider has granted.
 */
function scopesOf(
  deps: ProviderDeps,
  request: TokenRequest,
  access: AccessRequest,
  { scope: claim }: Claims,
): { asserted: string[]; asked: string[] } {
  const { resources } = deps;
  const allowed = allowedScopes(access);
  const limit = typeof claim === 'string' ? withImplied(access.targets, claim.split(' ').filter(Boolean)) : undefined;
  const asserted = allowed.filter((scope) => limit?.includes(scope) ?? true);
  const requested = withImplied(access.targets, requestedScopes(request));
  const wanted = requested.length > 0 ? requested : (limit ?? defaultScopes(resources, access));
  const asked = asserted.filter((scope) => wanted.includes(scope));
  if (asked.length > 0) {
    const notAllowed = wanted.filter((scope) => !allowed.includes(scope));
    const notAsserted = wanted.filter((scope) => allowed.includes(scope) && !asserted.includes(scope));
    noteDroppedScopes(deps, request.ctx, access, notAllowed);
    noteDroppedScopes(deps, request.ctx, access, notAsserted, {
      which: 'the ID-JAG does not have',
      fix: 'Leave them out of the request, or have the provider grant them.',
    });
    return { asserted, asked };
  }
  const fix = `The ID-JAG's scope is ${quoteClaim(claim)}. ${allowedAccess(resources, request.client)}`;
  throw new InvalidScope(
    "no scope is in the request, in the ID-JAG and in the client's scope list alike",
    undefined,
    fix,
  );
}

/** The provider's setting, the assertion and the request can each name the organization, and must then agree. */
function organizationOf(
  { client, params }: TokenRequest,
  provider: IdJagProvider,
  claims: Claims,
  resource: Resource,
  scopes: string[],
): string | undefined {
  const vouched = provider.organization ?? (claims.aud_tenant as string | undefined);
  if ((claims.aud_tenant ?? vouched) !== vouched)
    throw refusal(`its aud_tenant is ${quoteClaim(claims.aud_tenant)}, for which the provider may not vouch`);
  if (vouched && !resource.organization && opensResource(client, resource, scopes)) {
    throw new Refusal(
      400,
      'invalid_target',
      "the ID-JAG is for one organization, and the resource's tokens name none",
      {
        fix: 'Set organization to optional or required on the resource.',
      },
    );
  }
  const requested = namedOrganization(params, { client, targets: [resource], forUser: true }, scopes);
  if (requested && vouched && requested !== vouched)
    throw invalidRequest('organization is not the one that the ID-JAG is for');
  return vouched ?? requested;
}

/** As at a sign-in through the provider, its word counts as one factor, unless the operator trusts it for more. */
function authenticationOf({ trustSecondFactor }: IdJagProvider, { amr, auth_time: time }: Claims): Authentication {
  return {
    amr: trustSecondFactor && Array.isArray(amr) && amr.includes('mfa') ? ['fed', 'mfa'] : ['fed'],
    authTime: typeof time === 'number' && time > 0 && time <= epochSeconds() ? Math.floor(time) : undefined,
  };
}
