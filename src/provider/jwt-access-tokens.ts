// The provider signs JWT access tokens but cannot read them back. These let one work at introspection and userinfo,
// with no row per token.
import Provider, { type Adapter, type AdapterPayload, type Configuration } from 'oidc-provider';
import type { LiveAccessToken } from '../tokens/access-tokens.js';
import { accessTokenClaims } from '../tokens/claims.js';
import { currentCall } from './call.js';
import type { ProviderNeeds } from './needs.js';

export function jwtModel(needs: ProviderNeeds, kind: 'AccessToken' | 'ClientCredentials'): Partial<Adapter> {
  const { accessTokens } = needs.tokens;
  return {
    async find(value): Promise<AdapterPayload | undefined> {
      const call = currentCall();
      // The provider asks both models at once.
      call.accessToken ??= accessTokens.find(call.presentedJwt ?? value);
      const token = await call.accessToken;
      if (!token || kind !== (token.grant ? 'AccessToken' : 'ClientCredentials')) return undefined;
      call.grant = token.grant;
      return toPayload(needs, token);
    },
  };
}

function toPayload({ resources }: ProviderNeeds, { claims, grant }: LiveAccessToken): AdapterPayload {
  const { jti, iat, exp, aud, scope, client_id, grant_id, iss: _issuer, ...extra } = claims;
  // Userinfo takes only tokens without an audience. Those for the default resource and for the issuer count as such.
  const opensUserinfo =
    Provider.ctx?.oidc.route === 'userinfo' && [resources.fallback.id, resources.issuer.id].includes(aud);
  return {
    ...{ jti, iat, exp, scope, extra },
    aud: opensUserinfo ? undefined : aud,
    clientId: client_id,
    grantId: grant_id,
    accountId: grant?.user.id,
  };
}

export const extraTokenClaims: Configuration['extraTokenClaims'] = (ctx, token) => {
  const { grant } = currentCall();
  if (!grant) return undefined;
  const source = ctx.oidc.authorizationCode ?? ctx.oidc.refreshToken;
  return {
    ...accessTokenClaims(grant.user, token.scopes),
    auth_time: source?.authTime,
    amr: source?.amr,
    grant_id: grant.id,
  };
};
