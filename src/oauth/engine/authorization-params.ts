// An authorization request, from what the client sent to what the provider can take.

import { defaultScopes } from '../../core/resources/access.js';
import { OFFLINE_ACCESS } from '../../guard/identity-scopes.js';
import type { ProviderDeps } from './deps.js';
import { splitScopes, tidyScopesAndResources } from './scopes.js';

// The provider refuses these without the scope openid. OAuth has a server ignore what it has no use for.
const OPENID_ONLY = ['nonce', 'max_age', 'acr_values', 'claims_locales', 'id_token_hint'];

/** The provider has no `response_type=token`, so it is told this until the request has passed its checks. */
export const IMPLICIT_STAND_IN = 'none';

export async function withDefaults(
  { clients, resources }: ProviderDeps,
  given: URLSearchParams,
): Promise<URLSearchParams> {
  const params = new URLSearchParams(given);
  // No token carries this scope, so it travels as a parameter that the provider ignores.
  params.delete(OFFLINE_ACCESS);
  const scope = params.get('scope') ?? '';
  if (scope.includes(OFFLINE_ACCESS) && splitScopes(resources, scope).includes(OFFLINE_ACCESS))
    params.set(OFFLINE_ACCESS, 'true');
  tidyScopesAndResources(resources, params);
  if (!params.has('resource')) params.set('resource', resources.fallback.id);
  const client = await clients.find(params.get('client_id') ?? '');
  if (client && !params.getAll('scope').some(Boolean)) {
    const targets = params.getAll('resource').flatMap((id) => resources.find(id) ?? []);
    params.set('scope', defaultScopes({ client, targets, forUser: true }).join(' '));
  }
  return params;
}

export function toProviderParams(given: URLSearchParams): URLSearchParams {
  const params = new URLSearchParams(given);
  if (!params.get('scope')?.split(' ').includes('openid')) for (const name of OPENID_ONLY) params.delete(name);

  // A repeated one is left for the provider to refuse.
  const [type, repeated] = params.getAll('response_type');
  if (repeated !== undefined) return params;
  if (type?.includes(IMPLICIT_STAND_IN)) params.set('response_type', 'unsupported');
  if (type === 'token') {
    params.set('response_type', IMPLICIT_STAND_IN);
    if (!params.get('response_mode')) params.set('response_mode', 'fragment');
  }
  return params;
}
