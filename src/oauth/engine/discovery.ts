// The provider lists all that it was configured to do. This narrows it to what some client can use, and adds ours.
import { PATHS } from '../../core/paths.js';
import { promptsOf } from './authorization.js';
import { CLIENT_AUTH_METHODS, PROOF_ALGS } from './client-authentication.js';
import type { ProviderDeps } from './deps.js';

export function amendDiscovery(
  { settings, web, resources, clients }: ProviderDeps,
  metadata: { scopes_supported: string[] },
): object {
  const grantTypes = clients.offeredGrantTypes();
  const apiScopes = resources.all.flatMap(({ scopes }) => [...scopes.keys()]);
  return {
    ...metadata,
    grant_types_supported: grantTypes,
    response_types_supported: grantTypes.includes('implicit') ? ['code', 'token'] : ['code'],
    scopes_supported: [...new Set([...metadata.scopes_supported, ...apiScopes])],
    prompt_values_supported: ['none', ...promptsOf(settings)],
    introspection_endpoint_auth_methods_supported: CLIENT_AUTH_METHODS,
    introspection_endpoint_auth_signing_alg_values_supported: PROOF_ALGS,
    revocation_endpoint_auth_methods_supported: CLIENT_AUTH_METHODS,
    revocation_endpoint_auth_signing_alg_values_supported: PROOF_ALGS,
    revocation_feed_endpoint: web.site.url(PATHS.revocations),
  };
}
