// The last word on an access token before it is signed: its audience, the app's hooks, and our own claims.

import { type Configuration, errors } from 'oidc-provider';
import { SECOND_FACTOR_MISSING } from '../../core/grants/admission.js';
import { accessTokenClaims, withoutReservedClaims } from '../../core/grants/claims.js';
import { askForClaims, askToRefuse, type TokenContext } from '../../core/hooks.js';
import { tokenAccess } from '../../core/resources/access.js';
import { hasSecondFactor, mustGiveSecondFactor } from '../../core/users/assurance.js';
import { toErrorDescription } from '../../platform/http/refusal.js';
import { type Call, currentCall } from './call.js';
import { ourClient } from './client-metadata.js';
import type { ProviderDeps } from './deps.js';
import { findResource, toResourceServer } from './scopes.js';

/** The claims that the app adds to an access token, or why it refuses one. */
export async function askHooks(
  { hooks, web }: ProviderDeps,
  call: Call,
  context: TokenContext,
): Promise<Record<string, unknown> | string> {
  if (hooks('refuse').length > 0) call.refusedFor ??= await askToRefuse(hooks, web.log, context);
  if (call.refusedFor) return call.refusedFor;
  call.issuing = context;
  return hooks('claims').length > 0 ? withoutReservedClaims(await askForClaims(hooks, context)) : {};
}

export function extraTokenClaims(deps: ProviderDeps): Configuration['extraTokenClaims'] {
  const { settings, resources } = deps;
  return async ({ oidc }, token) => {
    const call = currentCall();
    const { grant } = call;
    const client = ourClient(oidc.client);
    const access = tokenAccess(resources, client, findResource(resources, String(token.aud)), [...token.scopes]);
    const { audience, scopes } = access;
    token.resourceServer = new oidc.provider.ResourceServer(audience.id, toResourceServer(audience, scopes));

    const context: TokenContext = {
      type: 'token',
      grantType: String(oidc.params?.grant_type ?? 'implicit'),
      clientId: String(token.clientId),
      user: grant?.user,
      scopes,
      resource: audience.id,
    };
    const { authTime, amr } = call.signedIn ?? oidc.authorizationCode ?? oidc.refreshToken ?? oidc.deviceCode ?? {};
    // The user may have been given a role since the sign-in, or the token may be passing to another client.
    const isTooWeak = grant && !hasSecondFactor(amr) && mustGiveSecondFactor(settings, grant.user, client);
    const added = isTooWeak ? SECOND_FACTOR_MISSING : await askHooks(deps, call, context);
    if (typeof added === 'string') {
      const error = grant ? 'invalid_grant' : 'unauthorized_client';
      throw new errors.CustomOIDCProviderError(
        oidc.route === 'token' ? error : 'access_denied',
        toErrorDescription(added),
      );
    }
    // An app may count on encryption to hide its claims, and any client can ask for a token that opens no resource.
    const wouldBeExposed = !access.hasRoles && resources.all.some(({ encryptionKeys }) => encryptionKeys.length > 0);
    return {
      ...(!wouldBeExposed && added),
      ...(grant && accessTokenClaims(grant, access, { authTime, amr })),
      ...call.claims,
    };
  };
}

/** The provider copies the audience before it calls `extraTokenClaims`, which may change it. */
export const tokenFormats: Configuration['formats'] = {
  customizers: {
    jwt(_ctx, token, jwt): void {
      jwt.payload.aud = token.aud;
    },
  },
};
