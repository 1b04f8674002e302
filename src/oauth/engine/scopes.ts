// Scopes and resources. Left to itself, the provider drops a scope that it does not know and refuses a request that
// names none.

import { type Configuration, errors, type KoaContextWithOIDC, type ResourceServer } from 'oidc-provider';
import type { Client } from '../../core/clients/client.js';
import { uriDifference } from '../../core/clients/uri-difference.js';
import { type AccessRequest, allowedScopes, mayTarget, scopeFault } from '../../core/resources/access.js';
import { isReservedScope } from '../../core/resources/admin-scopes.js';
import type { Resource, Resources } from '../../core/resources/resources.js';
import { isBuiltInScope, OFFLINE_ACCESS } from '../../guard/identity-scopes.js';
import { TOKEN_ENCRYPTION } from '../../guard/token-encryption.js';
import { toErrorDescription } from '../../platform/http/refusal.js';
import { ourClient } from './client-metadata.js';
import type { ProviderDeps } from './deps.js';

export const NOT_AMONG_CLIENTS = 'the resource declares no scopes, and this client is not among its clients';

/** Older clients put commas between scopes, and some encode the space twice. A scope's name may hold either. */
export function splitScopes(resources: Resources, given: string): string[] {
  const isKnown = (scope: string): boolean =>
    isBuiltInScope(scope) || resources.all.some((each) => each.scopes.has(scope));
  return isKnown(given)
    ? [given]
    : given.split(/\s/).flatMap((word) => (isKnown(word) ? word : word.split(/,|\+|%20/)));
}

/** Spells scopes and resources as the provider, which compares strings, has to see them. */
export function tidyScopesAndResources(resources: Resources, params: URLSearchParams): void {
  // A repeated scope parameter is left for the provider to refuse.
  if (params.getAll('scope').length === 1) {
    const given = params.get('scope') ?? '';
    const scopes = splitScopes(resources, given);
    const tidy = scopes.filter((scope) => scope && scope !== OFFLINE_ACCESS).join(' ');
    if (tidy !== given) params.set('scope', tidy);
    // The admin scopes belong to one resource alone, so it goes without saying.
    if (!params.get('resource') && scopes.some(isReservedScope)) params.set('resource', resources.admin.id);
  }
  if (!params.has('resource')) return;
  const ids = new Set(
    params
      .getAll('resource')
      .filter(Boolean)
      .map((id) => resources.find(id)?.id ?? id),
  );
  params.delete('resource');
  for (const id of ids) params.append('resource', id);
}

/** RFC 6749 §3.3 */
export function requireAllowedScopes(resources: Resources, request: AccessRequest, scopes: Iterable<string>): void {
  for (const scope of scopes) {
    const fault = scopeFault(resources, request, scope);
    if (fault) throw new errors.InvalidScope(toErrorDescription(fault), scope);
  }
}

type ResourceIndicators = NonNullable<Configuration['features']>['resourceIndicators'];

export function resourceIndicators({ resources }: ProviderDeps): ResourceIndicators {
  return {
    enabled: true,
    useGrantedResource: () => true,
    // Of several granted resources, only the default one goes without saying.
    defaultResource: (_ctx, _client, granted) =>
      !granted || granted.includes(resources.fallback.id) ? resources.fallback.id : [...granted],

    getResourceServerInfo(ctx, id, client): ResourceServer {
      const resource = findResource(resources, id);
      const forUser = ctx.oidc.route !== 'token' || ctx.oidc.params?.grant_type !== 'client_credentials';
      const request = { client: ourClient(client), targets: [resource], forUser };
      if (ctx.oidc.route === 'token') settleTokenScope(resources, ctx, request);
      requireTarget(resources, request, resource);
      return toResourceServer(resource, allowedScopes(request));
    },
  };
}

/** The one resource of a user's token, for the grant types that we add. */
export function targetOf(resources: Resources, client: Client, named: string[], otherwise: string): Resource {
  const targets = [...new Set(named.filter(Boolean).map((id) => findResource(resources, id)))];
  const [resource = findResource(resources, otherwise), another] = targets;
  if (another) throw new errors.InvalidTarget('a token is for one resource: name one');
  requireTarget(resources, { client, targets: [resource], forUser: true }, resource);
  return resource;
}

export function findResource(resources: Resources, id: string): Resource {
  const resource = resources.find(id);
  if (resource) return resource;
  const difference = uriDifference(
    id,
    resources.all.map((each) => each.id),
  );
  const detail = `the nearest differs ${difference?.exactly}`;
  throw new errors.InvalidTarget('the resource is not one of those that this server declares', { detail });
}

function requireTarget(resources: Resources, request: AccessRequest, resource: Resource): void {
  if (mayTarget(resources, request, resource)) return;
  if (resource.clients) throw new errors.InvalidTarget(NOT_AMONG_CLIENTS);
  throw new errors.InvalidTarget("none of the resource's scopes is in this client's scope list");
}

function settleTokenScope(resources: Resources, { oidc }: KoaContextWithOIDC, request: AccessRequest): void {
  if (Array.isArray(oidc.params?.resource)) throw new errors.InvalidTarget('a token is for one resource: name one');
  const scopes = [...oidc.requestParamScopes];
  // A refresh may repeat all the scopes of a grant that spans several resources, and gets those of the one it names.
  const fitsTarget = scopes.some((scope) => request.targets.some((target) => target.scopes.has(scope)));
  requireAllowedScopes(
    resources,
    request.forUser && fitsTarget ? { ...request, targets: resources.all } : request,
    scopes,
  );
  if (!request.forUser && oidc.params) oidc.params.scope ??= allowedScopes(request).join(' ') || undefined;
}

export function toResourceServer(resource: Resource, scopes: string[]): ResourceServer {
  const [key] = resource.encryptionKeys;
  return {
    audience: resource.id,
    scope: scopes.join(' '),
    accessTokenFormat: 'jwt',
    jwt: { sign: { alg: resource.signingAlg }, encrypt: key && { ...TOKEN_ENCRYPTION, key: Buffer.from(key) } },
  };
}
