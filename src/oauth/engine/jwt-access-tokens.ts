// The provider signs JWT access tokens but cannot read them back. These let one work at introspection and userinfo,
// with no row per token.
import Provider, { type Adapter, type AdapterPayload, errors } from 'oidc-provider';
import type { LiveAccessToken } from '../../core/grants/access-tokens.js';
import { bindingFault } from '../../guard/binding.js';
import { currentCall } from './call.js';
import type { ProviderDeps } from './deps.js';

export function jwtModel(deps: ProviderDeps, kind: 'AccessToken' | 'ClientCredentials'): Partial<Adapter> {
  const { accessTokens } = deps.tokens;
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
      return toPayload(deps, token);
    },
  };
}

function toPayload({ resources }: ProviderDeps, { claims, grant }: LiveAccessToken): AdapterPayload {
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
