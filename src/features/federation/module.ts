// Signing in through other OpenID providers. sign-in.ts sends the browser to one and takes it back. An identity that
// has an owner is admitted (trip.ts). Any other gets a new account (newcomer.ts) or is linked to one (confirm.ts).

import { builtInModule } from '../../modules/built-in.js';
import { SetupError } from '../../platform/settings/setup-error.js';
import { accountRoutes, isWayIn, securityPanel } from './account.js';
import { confirmRoute } from './confirm.js';
import { listLinkedAccounts } from './linked-accounts.js';
import { loginPanel, signInRoutes } from './sign-in.js';
import { signUpRoute } from './sign-up.js';
import { createUpstreams } from './upstream.js';

export const upstreamModule = builtInModule({
  name: 'upstream',

  routes(services) {
    const { providers } = services.settings;
    const signingUp = providers.findIndex(({ signUp }) => signUp.enabled);
    if (signingUp >= 0 && !services.users.usesStore) {
      throw new SetupError(
        `providers[${signingUp}].signUp creates users in the built-in store, which another user source replaces. Remove it.`,
      );
    }
    if (providers.length === 0) return [];
    const upstreamOf = createUpstreams(services);
    return [signInRoutes, signUpRoute, confirmRoute, accountRoutes]
      .flatMap((make) => make(services, upstreamOf))
      .map((route) => ({ ...route, onlyIf: services.hasLoginPage }));
  },

  contributes(services) {
    const { database, settings } = services;
    return {
      ...(settings.providers.length > 0 && { login: [loginPanel(services)], security: [securityPanel(services)] }),
      userData: [{ name: 'linkedAccounts', read: (userId) => listLinkedAccounts(database, userId) }],
      waysIn: [
        async (userId) => (await listLinkedAccounts(database, userId)).filter((each) => isWayIn(services, each)).length,
      ],
    };
  },
});
