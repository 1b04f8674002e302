// Signing in through upstream providers. sign-in.ts starts the request and takes the callback, attempts.ts keeps the
// state in between, and identity-provider.ts speaks the protocol, with each vendor's differences in presets/. A linked
// identity signs its user in (upstream.ts). Any other gets a new account (sign-up.ts), or is linked to an existing one
// (linking.ts).

import type { Recovered } from '../../core/users/recover-account.js';
import type { ServerContext } from '../../modules/context.js';
import { feature } from '../../modules/feature.js';
import type { MailDeps } from '../mail/index.js';
import { LINK_OPERATIONS, linkScreen, unlinkScreen } from './admin.js';
import { formPostRoutes } from './form-post.js';
import { listLinkedAccounts, unlinkAddedAccounts } from './linked-accounts.js';
import { accountRoutes, confirmRoute, isSignInMethod, securityPanel } from './linking.js';
import { ENDPOINTS } from './presets/index.js';
import { checkProviders, PROVIDER_SETTINGS, signInProviders } from './settings.js';
import { loginPanel, signInRoutes } from './sign-in.js';
import { signUpRoute } from './sign-up.js';
import { createUpstreams } from './upstream.js';

export { callbackPath } from './identity-provider.js';
export { fetchFor, loadMetadata } from './metadata.js';
export { causeOf } from './problems.js';
export { type ProviderSettings, signInProviders } from './settings.js';

export type FederationDeps = MailDeps & Pick<ServerContext, 'log'>;

export const federation = feature({
  name: 'upstream',
  settings: () => PROVIDER_SETTINGS,
  checkSettings: checkProviders,
  publicSettings: [
    'id',
    'name',
    'issuer',
    'client_id',
    'token_endpoint_auth_method',
    'scope',
    'signUp',
    'acceptIdJag',
    'preset',
    ...ENDPOINTS,
    'claims',
    'tenants',
    'team_id',
    'key_id',
  ].map((key) => `providers.${key}`),
  tables: { upstream_attempts: { expires: 'expires_at' }, upstream_identities: { user: 'subject' } },
  operations: () => LINK_OPERATIONS,
  screens: () => [linkScreen, unlinkScreen],
  panels: (deps) => [
    ...(signInProviders(deps.settings).length > 0 ? [loginPanel(deps)] : []),
    ...(deps.settings.providers.length > 0 ? [securityPanel(deps)] : []),
  ],

  routes(deps) {
    if (deps.settings.providers.length === 0) return [];
    const upstreamOf = createUpstreams(deps);
    return [signInRoutes, formPostRoutes, signUpRoute, confirmRoute, accountRoutes].flatMap((make) =>
      make(deps, upstreamOf),
    );
  },

  hooks: (deps) => ({
    describeUser: async ({ id }) => ({ linkedAccounts: await listLinkedAccounts(deps.database, id) }),
    exportUserData: async ({ id }) => ({ linkedAccounts: await listLinkedAccounts(deps.database, id) }),
    countSignInMethods: async (userId) =>
      (await listLinkedAccounts(deps.database, userId)).filter((each) => isSignInMethod(deps, each)).length,

    async recoverAccount({ transaction, user }): Promise<Partial<Recovered>> {
      const unlinkedAccounts = await unlinkAddedAccounts(transaction, user.id);
      const entry = { action: 'users unlink', outcome: 'done', via: 'recovery', userId: user.id } as const;
      for (const { issuer, sub } of unlinkedAccounts) transaction.log({ ...entry, details: { issuer, sub } });
      return { unlinkedAccounts };
    },
  }),
});
