// The provider signs JWT access tokens but cannot read them back. These let one work at introspection and userinfo,
// with no row per token.
import Provider, { type Adapter, type AdapterPayload, errors } from 'oidc-provider';
import { bindingFault } from '../caller/binding.js';
import type { LiveAccessToken } from '../tokens/access-tokens.js';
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
      if (typeof token === 'string' || kind !== (token.grant ? 'AccessToken' : 'ClientCredentials')) return undefined;
      // At introspection the caller is the API, which checks the binding against its own caller.
      const fault = Provider.ctx?.oidc.route === 'userinfo' && bindingFault(token.claims.binding, call.caller ?? {});
      if (fault) throw Object.assign(new errors.InvalidToken(fault), { error_description: fault });
      call.grant = token.grant;
      return toPayload(needs, token);
    },
  };
}

function toPayload({ resources }: ProviderNeeds, { claims, grant }: LiveAccessToken): AdapterPayload {
  const { jti, iat, exp, aud, scope, client_id, grant_id, cnf, iss: _issuer, ...extra } = claims;
  // Userinfo takes only tokens without an audience. Those for the default resource and for the issuer count as such.
  const opensUserinfo =
    Provider.ctx?.oidc.route === 'userinfo' && [resources.fallback.id, resources.issuer.id].includes(aud);
  return {
    ...{ jti, iat, exp, scope, extra },
    aud: opensUserinfo ? undefined : aud,
    jkt: cnf?.jkt,
    clientId: client_id,
    grantId: grant_id,
    accountId: grant?.user.id,
  };
}
