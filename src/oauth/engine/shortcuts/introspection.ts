// RFC 7662, for a client with a secret that asks about an active access token.
import type { CheckSecret } from '../client-authentication.js';
import type { ProviderDeps } from '../deps.js';
import { mayKnow } from '../token-policies.js';
import { plainClient, type Shortcut } from './plain-request.js';

const KNOWN = ['token', 'token_type_hint'];

export function introspectionShortcut(deps: ProviderDeps, checkSecret: CheckSecret): Shortcut {
  return async (request) => {
    const { call } = request;
    if (!call.presentedJwt) return undefined;
    const client = await plainClient(deps, checkSecret, request, KNOWN);
    if (!client) return undefined;

    call.accessToken = deps.tokens.accessTokens.find(call.presentedJwt);
    const token = await call.accessToken;
    if (typeof token === 'string') return undefined;
    const { grant_id: _, ...claims } = token.claims;
    if (!mayKnow(deps.resources, client.id, { clientId: claims.client_id, aud: claims.aud })) return undefined;
    return { active: true, ...claims, token_type: claims.cnf ? 'DPoP' : 'Bearer' };
  };
}
