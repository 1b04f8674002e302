// The only folder that imports oidc-provider. This file lists every decision that is handed to it.

import type { Middleware } from 'koa';
import Provider, { type Account, type Configuration } from 'oidc-provider';
import { ownsOrigin } from '../../core/clients/client.js';
import { identityClaims } from '../../core/grants/claims.js';
import { trackUses, type Uses } from '../../core/grants/uses.js';
import { SIGNING_ALGS } from '../../core/keys/store.js';
import { PATHS } from '../../core/paths.js';
import { ACR_VALUES } from '../../core/users/assurance.js';
import { IDENTITY_SCOPES, OFFLINE_ACCESS } from '../../guard/identity-scopes.js';
import type { Route } from '../../platform/http/routes.js';
import type { QueuedJob } from '../../platform/jobs/queue.js';
import { assertionAudienceCheck } from './assertion-audience.js';
import { type Authorizer, createAuthorizer, interactionPolicyForChain } from './authorization.js';
import { IMPLICIT_STAND_IN } from './authorization-params.js';
import { backchannelLogoutJob } from './backchannel-logout.js';
import { type CallProvider, callable, currentCall } from './call.js';
import { explain } from './causes/explain.js';
import {
  CLIENT_AUTH_METHODS,
  compareSecretsOurselves,
  detectReplayOurselves,
  PROOF_ALGS,
  secretChecker,
} from './client-authentication.js';
import { clientDocumentFeature, clientDocumentReader, isReadingDocument } from './client-documents.js';
import { createClientEndpoints } from './client-endpoints.js';
import {
  forgetStaleClientKeys,
  leaveClientRulesToUs,
  OURS,
  ourClient,
  rememberValidClients,
} from './client-metadata.js';
import type { ProviderDeps } from './deps.js';
import { protocolRoutes } from './endpoints.js';
import { registerGrantTypes } from './grants/register.js';
import { keyUpdater } from './keys.js';
import { logoutValidator, type ValidateLogout } from './logout.js';
import { outboundFetch } from './outbound.js';
import { registrationFeatures, registrationRoutes } from './registration.js';
import { revocationFeedRoute } from './revocation-feed.js';
import { resourceIndicators } from './scopes.js';
import { storage } from './storage.js';
import { extraTokenClaims, tokenFormats } from './token-claims.js';
import { lifetimes, mayIntrospect } from './token-policies.js';

export interface Protocol {
  authorizer: Authorizer;
  validateLogout: ValidateLogout;
  logoutJob: QueuedJob;
  uses: Uses;
  /** The token endpoint is apart, because an app may route it itself. */
  endpoints: { token: Middleware; routes: Route[] };
}

export function createProtocol(deps: ProviderDeps): Protocol {
  const provider = new Provider(deps.web.site.issuer, configuration(deps));
  const checkSecret = secretChecker(deps);
  compareSecretsOurselves(provider, checkSecret);
  detectReplayOurselves(provider, deps);
  leaveClientRulesToUs(provider, deps.clients);
  rememberValidClients(provider, deps.clients, isReadingDocument);
  forgetStaleClientKeys(provider);
  registerGrantTypes(provider, deps);

  const updateKeys = keyUpdater(provider, deps.tokens.keys);
  const callAsItIs = callable(provider, deps.web.site, (failure) => explain(deps, failure));
  const callProvider: CallProvider = (request, call) => {
    updateKeys();
    return callAsItIs(request, call);
  };
  const readDocument = clientDocumentReader(deps, provider);
  const uses = trackUses(deps.database, deps.settings.tokens, deps.web.log);
  const clientEndpoints = createClientEndpoints(deps, callProvider, readDocument, checkSecret, uses);
  const routes = [
    ...protocolRoutes(deps, callProvider, clientEndpoints, uses),
    ...registrationRoutes(deps, callProvider),
    revocationFeedRoute(deps, checkSecret),
  ];
  return {
    authorizer: createAuthorizer(deps, callProvider, readDocument, uses),
    uses,
    validateLogout: logoutValidator(callProvider),
    logoutJob: backchannelLogoutJob(deps, provider, updateKeys),
    endpoints: { token: clientEndpoints.token, routes },
  };
}

function configuration(deps: ProviderDeps): Configuration {
  return {
    adapter: storage(deps),
    jwks: { keys: deps.tokens.keys().signing },
    routes: {
      authorization: PATHS.authorize,
      token: PATHS.token,
      introspection: PATHS.introspect,
      revocation: PATHS.revoke,
      userinfo: PATHS.userinfo,
      jwks: PATHS.jwks,
      end_session: PATHS.logout,
      pushed_authorization_request: PATHS.par,
      device_authorization: PATHS.deviceAuthorization,
      code_verification: PATHS.device,
      registration: PATHS.register,
    },
    features: {
      clientCredentials: { enabled: true },
      introspection: { enabled: true, allowedPolicy: mayIntrospect(deps) },
      revocation: { enabled: true },
      resourceIndicators: resourceIndicators(deps),
      deviceFlow: { enabled: true, deviceInfo: () => ({}) },
      // Nonces are never demanded. They let a client whose clock is wrong go on.
      dPoP: { enabled: true, nonceSecret: Buffer.from(deps.web.keyring.sign('dpop nonces', ''), 'base64url') },
      pushedAuthorizationRequests: { enabled: true },
      backchannelLogout: { enabled: true },
      ...registrationFeatures(deps),
      clientIdMetadataDocument: clientDocumentFeature(deps),
      devInteractions: { enabled: false },
    },
    fetch: outboundFetch(deps.settings),
    fetchResponseBodyLimits: { 'client_id metadata document': 32 * 1024 },

    // Clients. Without client_secret_jwt and HS256, nothing uses a secret as a key.
    clientAuthMethods: [...CLIENT_AUTH_METHODS],
    enabledJWA: {
      idTokenSigningAlgValues: [...SIGNING_ALGS],
      clientAuthSigningAlgValues: [...PROOF_ALGS],
      dPoPSigningAlgValues: [...PROOF_ALGS],
    },
    assertJwtClientAuthClaimsAndHeader: assertionAudienceCheck(deps),
    extraClientMetadata: { properties: [OURS] },
    clientBasedCORS: (_ctx, origin, client) => ownsOrigin(ourClient(client), origin),

    // Authorization
    responseTypes: ['code', IMPLICIT_STAND_IN],
    pkce: { required: (_ctx, client) => ourClient(client).requirePkce },
    interactions: { policy: interactionPolicyForChain(deps.settings) },
    // An answer without a body tells sendAnswer to show our own page.
    renderError: (): void => {},

    // Users
    acrValues: [...ACR_VALUES],
    scopes: [...IDENTITY_SCOPES.keys(), OFFLINE_ACCESS],
    claims: Object.fromEntries([...IDENTITY_SCOPES].map(([scope, { claims }]) => [scope, claims])),
    findAccount(_ctx, subject): Account | undefined {
      const user = currentCall().grant?.user;
      return user?.id === subject ? { accountId: subject, claims: () => identityClaims(user) } : undefined;
    },

    // Tokens
    ttl: lifetimes(deps),
    extraTokenClaims: extraTokenClaims(deps),
    formats: tokenFormats,
    issueRefreshToken: (_ctx, client) =>
      currentCall().grant?.isLasting === true && ourClient(client).grantTypes.includes('refresh_token'),
    rotateRefreshToken: true,
    expiresWithSession: () => false,
  };
}
