// The last word on an access token before it is signed: the app's hooks, and our own claims.
import { type Configuration, errors } from 'oidc-provider';
import { accessTokenClaims, withoutReservedClaims } from '../tokens/claims.js';
import { askToRefuse, type TokenContext } from '../users/hooks.js';
import { currentCall } from './call.js';
import type { ProviderNeeds } from './needs.js';

export function extraTokenClaims({ hooks, web }: ProviderNeeds): Configuration['extraTokenClaims'] {
  return async ({ oidc }, token) => {
    const call = currentCall();
    const { grant } = call;
    const context: TokenContext = {
      type: 'token',
      grantType: String(oidc.params?.grant_type),
      clientId: String(token.clientId),
      user: grant?.user,
      scopes: [...token.scopes].filter(Boolean),
      resource: String(token.aud),
    };
    const reason = await askToRefuse(hooks, web.log, context);
    if (reason) {
      // RFC 6749 §5.2 allows only printable ASCII in a description, without quotes.
      const description = reason.replace(/["\\]/g, "'").replace(/[^ -~]/g, '?');
      throw new errors.CustomOIDCProviderError(grant ? 'invalid_grant' : 'unauthorized_client', description);
    }
    call.issuing = context;

    const added = hooks.claims && (await hooks.claims(structuredClone(context)));
    const { authTime, amr } = oidc.authorizationCode ?? oidc.refreshToken ?? {};
    return { ...withoutReservedClaims(added), ...(grant && accessTokenClaims(grant, token.scopes, { authTime, amr })) };
  };
}
