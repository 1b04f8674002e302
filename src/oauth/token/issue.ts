import type { Context } from 'koa';
import { ACCESS_REFUSALS } from '../../core/access/rules.js';
import type { Events } from '../../core/audit/events.js';
import type { Client } from '../../core/clients/client.js';
import { ADMISSION_REFUSALS } from '../../core/grants/admission.js';
import { type Authorization, type CodeKind, toPayload } from '../../core/grants/codes.js';
import { staysConnected } from '../../core/grants/consents.js';
import type { Grant } from '../../core/grants/grants.js';
import type { RefreshTerms } from '../../core/grants/refresh-tokens.js';
import { signAccessToken, signJwt } from '../../core/grants/signing.js';
import { epochSeconds } from '../../core/grants/time.js';
import {
  authenticationClaims,
  decideAccessToken,
  type Entitlement,
  type TokenContent,
  withoutReservedClaims,
} from '../../core/grants/token-content.js';
import type { Use } from '../../core/grants/uses.js';
import { askForClaims, askForScopes, askToRefuse, grantContext, type TokenContext } from '../../core/hooks.js';
import { allowedAt } from '../../core/resources/access.js';
import type { Resource } from '../../core/resources/resources.js';
import { hasSecondFactor, mustGiveSecondFactor } from '../../core/users/assurance.js';
import { withAppClaims } from '../../core/users/preferred-username.js';
import { frozenCopy } from '../../guard/adapter.js';
import type { AuthorizationDetail } from '../../guard/authorization-details.js';
import type { Caller } from '../../guard/binding.js';
import { randomId, randomToken } from '../../platform/crypto/random.js';
import { Refusal } from '../../platform/http/refusal.js';
import { approvalsFor } from '../authorization-details/requests.js';
import type { ProviderDeps } from '../engine/deps.js';
import { invalidRequest } from '../refusals.js';
import { grantedResource, requireTargets } from '../scopes.js';
import type { Workload } from '../workloads.js';
import { type PresentedToken, unusableToken } from './history.js';
import { identityOfGrant } from './identity.js';
import { requireFitsInHeader } from './size.js';

// The steps with which every grant type ends: ask the app's hooks, sign, and only then store. A request that is refused
// or fails before its last statement has used up no code and no refresh token.

/** A token request from a client that has authenticated and may use this grant type. */
export interface TokenRequest {
  readonly ctx: Context;
  readonly grantType: string;
  readonly client: Client;
  readonly params: URLSearchParams;
  readonly caller: Caller;
  readonly use: Use;
  readonly workload?: Workload;
  /** A DPoP proof with a valid signature. `useUp` refuses a replay, and `issueAccessToken` always calls it. */
  readonly proof?: { readonly thumbprint: string; useUp(): Promise<void> };
}

export interface IssuedTokens {
  /** RFC 6749 §5.1 */
  response: {
    access_token: string;
    expires_in: number;
    token_type: 'Bearer' | 'DPoP';
    scope?: string;
    /** RFC 9396 §7 */
    authorization_details?: AuthorizationDetail[];
    id_token?: string;
    refresh_token?: string;
    issued_token_type?: string;
  };
  event: Events['token.issued'];
}

/** Throws a `Refusal` for a request that earns no token. */
export type GrantType = (deps: ProviderDeps, request: TokenRequest) => Promise<IssuedTokens>;

export async function issueAccessToken(
  {
    settings,
    web,
    resources,
    tokens,
    hooks,
  }: Pick<ProviderDeps, 'settings' | 'web' | 'resources' | 'tokens' | 'hooks'>,
  { grantType, client, proof, workload }: Pick<TokenRequest, 'grantType' | 'client' | 'proof' | 'workload'>,
  entitlement: Entitlement,
  { notAfter = Number.POSITIVE_INFINITY } = {},
): Promise<IssuedTokens> {
  const { grant, authentication } = entitlement;
  if (proof) await proof.useUp();
  const issuedAt = epochSeconds();
  const lifetime = Math.max(1, Math.min(client.lifetimes.accessTtl, notAfter - issuedAt));
  const issuance = {
    jti: randomId(32, 'base64url'),
    issuer: web.site.issuer,
    client,
    issuedAt,
    lifetime,
    jkt: proof?.thumbprint,
    workload: workload?.claim,
  };
  const [clientId, user] = [client.id, grant?.user];
  const contextOf = ({ audience, scopes, details, claims }: TokenContent): TokenContext => ({
    type: 'token',
    grantType,
    clientId,
    user,
    scopes,
    ...(details.length > 0 && { authorizationDetails: frozenCopy(details) }),
    resource: audience.id,
    organizationId: claims.org_id as string | undefined,
    ...(grant && grantContext(grant)),
  });
  const byRules = decideAccessToken(resources, entitlement, issuance);
  const narrowedTo = hooks('scopes').length > 0 ? await askForScopes(hooks, contextOf(byRules)) : undefined;
  const content = narrowedTo ? decideAccessToken(resources, { ...entitlement, narrowedTo }, issuance) : byRules;
  const { audience, scopes, details, claims, takesAppClaims } = content;
  const context = contextOf(content);
  const { resource, organizationId } = context;
  // The user may have been given a role since the sign-in, or the token may be passing to another client.
  const isTooWeak = user && !hasSecondFactor(authentication?.amr) && mustGiveSecondFactor(settings, user, client);
  const objection = isTooWeak
    ? ADMISSION_REFUSALS.no_second_factor
    : (obstacleTo(content, byRules, entitlement) ??
      (hooks('refuse').length > 0 && (await askToRefuse(hooks, web.log, context))));
  if (objection) {
    const error = grant ? 'invalid_grant' : 'unauthorized_client';
    throw new Refusal(400, grantType === 'implicit' ? 'access_denied' : error, objection);
  }
  const added = hooks('claims').length > 0 && withoutReservedClaims(await askForClaims(hooks('claims'), context));
  const payload = added && takesAppClaims ? withAppClaims(claims, added) : claims;
  const token = await signAccessToken(tokens.keys(), audience, payload);
  requireFitsInHeader(token, payload);

  return {
    response: {
      access_token: token,
      expires_in: lifetime,
      token_type: proof ? 'DPoP' : 'Bearer',
      // RFC 6749 §5.1 reads a missing scope as all that the user granted.
      scope: scopes.join(' ') || (grant ? '' : undefined),
      authorization_details: details.length > 0 ? details : undefined,
    },
    event: {
      grantType,
      clientId,
      userId: user?.id,
      grantId: grant?.id,
      scopes,
      resource,
      organizationId,
      ...(workload && { workload: workload.claim }),
    },
  };
}

/** A token that has lost all of its scopes would only puzzle its client. */
function obstacleTo(
  { scopes, details, withheld, lacksOrganization }: TokenContent,
  byRules: TokenContent,
  { grant, approvals = [] }: Entitlement,
): string | undefined {
  if (lacksOrganization) return 'the resource requires an organization, and this client or its grant is for none';
  if (scopes.length + details.length > 0) return undefined;
  if (approvals.length > 0) return ACCESS_REFUSALS.no_role_for_details;
  if (grant?.approvals?.some(({ usedBy }) => usedBy)) return 'the approval has been used';
  if (withheld.length > 0) return ACCESS_REFUSALS.no_role_for_scopes;
  return byRules.scopes.length > 0 ? 'none of the scopes is allowed at the moment' : undefined;
}

/** A token request cannot change the organization. Ignoring the parameter would give a token for another one. */
export function requireSameOrganization(params: URLSearchParams, resource: Resource, own: string | undefined): void {
  const named = params.get('organization');
  if (!named || named === own || !(own || resource.organization)) return;
  throw invalidRequest('organization is not the one that this client or its grant is for');
}

/** An access token, and with the scope openid an ID token (OpenID Connect Core §3.1.3.3 and §12.2). */
export async function issueUserTokens(
  deps: ProviderDeps,
  request: TokenRequest,
  grant: Grant,
  authorization: Authorization,
  resource: Resource,
  asked: readonly string[],
): Promise<IssuedTokens> {
  const { client } = request;
  requireTargets(deps.resources, { client, targets: [resource], forUser: true });
  // A device can have asked for a resource that was deleted before the user decided, and that exists again by now.
  if (!grant.resources.some((id) => deps.resources.find(id)?.id === resource.id))
    throw new Refusal(400, 'invalid_target', `the user has not granted access to ${resource.id}`);
  requireSameOrganization(request.params, resource, grant.organization?.id);
  // The grant lacks any scope that has since been taken from the client.
  const scopes = allowedAt(client, resource, grant.scopes).filter((scope) => asked.includes(scope));
  const approvals = approvalsFor(request.params, grant, resource);
  const issued = await issueAccessToken(deps, request, {
    resource,
    scopes,
    approvals,
    grant,
    authentication: authorization,
  });
  if (!issued.event.scopes.includes('openid')) return issued;

  const iat = epochSeconds();
  const identity = await identityOfGrant(deps, grant, issued.event.scopes);
  const claims = Object.assign({}, identity, authenticationClaims(authorization), {
    nonce: authorization.nonce,
    sid: authorization.sid,
    iss: deps.web.site.issuer,
    aud: client.id,
    iat,
    exp: iat + client.lifetimes.idTtl,
  });
  issued.response.id_token = await signJwt(deps.tokens.keys(), client.metadata.id_token_signed_response_alg, claims);
  return issued;
}

/** The first tokens of a grant. The statement that stores the refresh token also uses up `code`, if there is one. */
export async function issueFirstTokens(
  deps: ProviderDeps,
  request: TokenRequest,
  grant: Grant,
  authorization: Authorization,
  code?: PresentedToken & { kind: CodeKind },
): Promise<IssuedTokens> {
  const { codes, refreshTokens } = deps.tokens;
  const { client, proof, use } = request;
  const resource = grantedResource(deps.resources, request, authorization.resource);
  const issued = await issueUserTokens(deps, request, grant, authorization, resource, authorization.scope.split(' '));

  // RFC 9449 §5: a confidential client's refresh token is bound by its authentication, and so needs no key.
  const jkt = client.isPublic ? proof?.thumbprint : undefined;
  const isLasting = grant.isLasting && staysConnected(client);
  const refreshToken = isLasting ? randomToken() : undefined;
  const terms = refreshTerms(grant, authorization, jkt);
  if (code) {
    const isFirstUse = refreshToken
      ? await refreshTokens.saveFor(code, refreshToken, terms, use)
      : await codes.redeem(code.kind, code.value, grant, use);
    if (!isFirstUse) throw await unusableToken(deps, code);
  } else if (refreshToken) {
    await refreshTokens.save(refreshToken, terms);
  }
  issued.response.refresh_token = refreshToken;
  return issued;
}

export function refreshTerms(grant: Grant, authorization: Authorization, jkt: string | undefined): RefreshTerms {
  const now = epochSeconds();
  const { lifetimes } = grant.client;
  const exp = Math.max(now + 1, Math.min(now + lifetimes.refreshIdleTtl, grant.createdAt + lifetimes.refreshMaxTtl));
  return { grantId: grant.id, lifetimes, payload: { jkt, ...toPayload(authorization, exp) } };
}
