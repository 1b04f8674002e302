// The only folder that imports oidc-provider. This file lists every decision that is handed to it.
import Provider, { type Account, type Configuration } from 'oidc-provider';
import { ownsOrigin } from '../clients/clients.js';
import { IDENTITY_SCOPES, OFFLINE_ACCESS } from '../config/identity-scopes.js';
import { PATHS } from '../http/site.js';
import { identityClaims } from '../tokens/claims.js';
import { SIGNING_ALGS } from '../tokens/signing-keys.js';
import { type Authorizer, createAuthorizer, interactionPolicyForChain } from './authorization.js';
import { callable, currentCall } from './call.js';
import { CLIENT_AUTH_METHODS, compareSecretsOurselves, secretChecker } from './client-authentication.js';
import { extraClientMetadata, leaveRedirectUrisToUs, ourClient } from './client-metadata.js';
import { createEndpoints, type Endpoints } from './endpoints.js';
import { logoutValidator, type ValidateLogout } from './logout.js';
import type { ProviderNeeds } from './needs.js';
import { resourceIndicators } from './scopes.js';
import { storage } from './storage.js';
import { extraTokenClaims } from './token-claims.js';
import { lifetimes, mayIntrospect } from './token-policies.js';

export interface Protocol {
  authorizer: Authorizer;
  validateLogout: ValidateLogout;
  endpoints: Endpoints;
}

export function createProtocol(needs: ProviderNeeds): Protocol {
  const provider = new Provider(needs.web.site.issuer, configuration(needs));
  const checkSecret = secretChecker(needs);
  compareSecretsOurselves(provider, checkSecret);
  leaveRedirectUrisToUs(provider);
  const callProvider = callable(provider, needs.web.site);
  return {
    authorizer: createAuthorizer(needs, callProvider),
    validateLogout: logoutValidator(callProvider),
    endpoints: createEndpoints(needs, callProvider, checkSecret),
  };
}

function configuration(needs: ProviderNeeds): Configuration {
  return {
    adapter: storage(needs),
    jwks: { keys: needs.tokens.keys.privateJwks },
    routes: {
      authorization: PATHS.authorize,
      token: PATHS.token,
      introspection: PATHS.introspect,
      revocation: PATHS.revoke,
      userinfo: PATHS.userinfo,
      jwks: PATHS.jwks,
      end_session: PATHS.logout,
    },
    features: {
      clientCredentials: { enabled: true },
      introspection: { enabled: true, allowedPolicy: mayIntrospect(needs) },
      revocation: { enabled: true },
      resourceIndicators: resourceIndicators(needs),
      devInteractions: { enabled: false },
      dPoP: { enabled: false },
      pushedAuthorizationRequests: { enabled: false },
    },

    // Clients. Without client_secret_jwt and HS256, nothing uses a secret as a key.
    clientAuthMethods: [...CLIENT_AUTH_METHODS],
    enabledJWA: { idTokenSigningAlgValues: [...SIGNING_ALGS] },
    extraClientMetadata,
    clientBasedCORS: (_ctx, origin, client) => ownsOrigin(ourClient(client), origin),

    // Authorization
    responseTypes: ['code'],
    pkce: { required: (_ctx, client) => ourClient(client).requirePkce },
    interactions: { policy: interactionPolicyForChain() },
    // An answer without a body tells sendAnswer to show our own page.
    renderError: (): void => {},

    // Users
    scopes: [...IDENTITY_SCOPES.keys(), OFFLINE_ACCESS],
    claims: Object.fromEntries([...IDENTITY_SCOPES].map(([scope, { claims }]) => [scope, claims])),
    findAccount(_ctx, subject): Account | undefined {
      const user = currentCall().grant?.user;
      return user?.id === subject ? { accountId: subject, claims: () => identityClaims(user) } : undefined;
    },

    // Tokens
    ttl: lifetimes(needs),
    extraTokenClaims: extraTokenClaims(needs),
    issueRefreshToken: (_ctx, client) => client.grantTypeAllowed('refresh_token'),
    rotateRefreshToken: true,
    expiresWithSession: () => false,
  };
}
