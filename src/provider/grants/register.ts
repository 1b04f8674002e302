import type Provider from 'oidc-provider';
import { TOKEN_EXCHANGE } from '../../config/grant-types.js';
import type { ProviderNeeds } from '../needs.js';
import { grantForUser } from './for-user.js';
import { passwordGrant } from './password.js';
import { tokenExchange } from './token-exchange.js';

/** The grant types that the provider lacks. Each is open only to a client that lists it. */
export function registerGrantTypes(provider: Provider, needs: ProviderNeeds): void {
  const forUsers = Object.entries({ ...needs.ownGrants, password: passwordGrant(needs.signIn) });
  for (const [type, identify] of forUsers) provider.registerGrantType(type, grantForUser(needs, identify), ['scope']);
  provider.registerGrantType(TOKEN_EXCHANGE, tokenExchange(needs), ['scope']);
}
