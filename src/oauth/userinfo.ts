// The userinfo endpoint (OpenID Connect Core §5.3). oidc-provider finds the token in the request, checks its scope and
// DPoP proof, and writes the challenge. This file says whether the token is valid here.

import type { Middleware } from 'koa';
import type { Uses } from '../core/grants/uses.js';
import { bindingFault, type Caller, callerOf } from '../guard/binding.js';
import { readParams, refuseRepeats } from '../platform/http/params.js';
import { sendAnswer } from './answers.js';
import type { ProviderDeps } from './engine/deps.js';
import type { Engine, UserToken } from './engine/engine.js';

export function userinfoEndpoint(deps: ProviderDeps, engine: Engine, uses: Uses): Middleware {
  return async (ctx) => {
    const params = refuseRepeats(await readParams(ctx, deps.web.bodyParsers));
    const caller = callerOf(ctx);
    const findToken = (token: string): Promise<UserToken | string> => findUserToken(deps, token, caller);
    sendAnswer(deps.web, ctx, await uses.during((use) => engine.userinfo({ ctx, params, caller, use }, findToken)));
  };
}

/** The token, or why it does not work here. */
async function findUserToken(
  { tokens, resources }: ProviderDeps,
  token: string,
  caller: Caller,
): Promise<UserToken | string> {
  const found = await tokens.accessTokens.find(token);
  if (typeof found === 'string') return found;
  const { claims, grant } = found;
  if (!grant) return 'the token came from client credentials, and so has no user';
  const fault = bindingFault(claims.binding, caller);
  if (fault) return fault;
  // Without the scope openid the token gets insufficient_scope, whatever its audience.
  const isForUs = claims.aud === resources.fallback.id || claims.aud === resources.issuer.id;
  if (isForUs || !claims.scope?.split(' ').includes('openid')) return { claims, grant };
  return `the token is for ${claims.aud}, and only one for the default resource or the issuer works here`;
}
