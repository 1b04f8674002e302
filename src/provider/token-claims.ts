// The last word on an access token before it is signed: the app's hooks, and our own claims.

import { type Configuration, errors } from 'oidc-provider';
import { toErrorDescription } from '../http/refusal.js';
import { SECOND_FACTOR_MISSING } from '../tokens/admission.js';
import { accessTokenClaims, withoutReservedClaims } from '../tokens/claims.js';
import { hasSecondFactor, mustGiveSecondFactor } from '../users/assurance.js';
import { askToRefuse, type TokenContext } from '../users/hooks.js';
import { type Call, currentCall } from './call.js';
import { ourClient } from './client-metadata.js';
import type { ProviderNeeds } from './needs.js';

/** The claims that the app adds to an access token, or why it refuses one. */
export async function askHooks(
  { hooks, web }: ProviderNeeds,
  call: Call,
  context: TokenContext,
): Promise<Record<string, unknown> | string> {
  if (hooks.refuse) call.refusedFor ??= await askToRefuse(hooks, web.log, context);
  if (call.refusedFor) return call.refusedFor;
  call.issuing = context;
  return hooks.claims ? withoutReservedClaims(await hooks.claims(structuredClone(context))) : {};
}

export function extraTokenClaims(needs: ProviderNeeds): Configuration['extraTokenClaims'] {
  const { settings } = needs;
  return async ({ oidc }, token) => {
    const call = currentCall();
    const { grant } = call;
    const context: TokenContext = {
      type: 'token',
      grantType: String(oidc.params?.grant_type ?? 'implicit'),
      clientId: String(token.clientId),
      user: grant?.user,
      scopes: [...token.scopes].filter(Boolean),
      resource: String(token.aud),
    };
    const { authTime, amr } = call.signedIn ?? oidc.authorizationCode ?? oidc.refreshToken ?? oidc.deviceCode ?? {};
    // The user may have been given a role since the sign-in, or the token may be passing to another client.
    const isTooWeak =
      grant && !hasSecondFactor(amr) && mustGiveSecondFactor(settings, grant.user, ourClient(oidc.client));
    const added = isTooWeak ? SECOND_FACTOR_MISSING : await askHooks(needs, call, context);
    if (typeof added === 'string') {
      const error = grant ? 'invalid_grant' : 'unauthorized_client';
      throw new errors.CustomOIDCProviderError(
        oidc.route === 'token' ? error : 'access_denied',
        toErrorDescription(added),
      );
    }
    return {
      ...added,
      ...(grant && accessTokenClaims(grant, token.scopes, { authTime, amr })),
      ...call.claims,
    };
  };
}
