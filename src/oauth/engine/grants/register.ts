import type Provider from 'oidc-provider';
import { TOKEN_EXCHANGE } from '../../../core/clients/grant-types.js';
import type { ProviderDeps } from '../deps.js';
import { grantForUser } from './for-user.js';
import { passwordGrant } from './password.js';
import { tokenExchange } from './token-exchange.js';

/** The grant types that the provider lacks. Each is open only to a client that lists it. */
export function registerGrantTypes(provider: Provider, deps: ProviderDeps): void {
  const forUsers = Object.entries({ ...deps.customGrants, password: passwordGrant(deps.signIn) });
  for (const [type, identify] of forUsers) provider.registerGrantType(type, grantForUser(deps, identify), ['scope']);
  provider.registerGrantType(TOKEN_EXCHANGE, tokenExchange(deps), ['scope']);
}
