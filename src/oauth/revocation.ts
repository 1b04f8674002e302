// The revocation endpoint (RFC 7009). It also revokes a token that is inactive for the moment, such as a disabled
// user's, which would otherwise come back with the user.

import type { Middleware } from 'koa';
import type { Uses } from '../core/grants/uses.js';
import { PATHS } from '../core/paths.js';
import { logRefusal } from '../platform/http/failures.js';
import { sendIfAccepted } from './answers.js';
import type { ClientEndpoint } from './client-endpoints.js';
import type { ProviderDeps } from './engine/deps.js';
import type { Engine } from './engine/engine.js';
import { requireParam } from './refusals.js';

export function revocationEndpoint(
  deps: ProviderDeps,
  engine: Engine,
  endpoint: ClientEndpoint,
  uses: Uses,
): Middleware {
  const { web, tokens } = deps;
  return endpoint(PATHS.revoke, async (request) => {
    const { ctx, params } = request;
    await sendIfAccepted(web, ctx, await engine.authenticateClient(request), async ({ client }) => {
      const token = requireParam(params, 'token');
      // §2.1: only the token's own client can revoke it.
      const found = await (token.includes('.') ? tokens.accessTokens : tokens.refreshTokens).revoke(token, client.id);
      // §2.2: the answer is 200 for any token, so only the log says that nothing was revoked.
      const logCause = (cause: string): void => logRefusal(web, ctx, 'inactive', cause, { clientId: client.id });
      if (typeof found === 'string') logCause(found);
      else if (found.owner !== client.id) logCause(`the token was issued to ${found.owner}, which alone can revoke it`);
      // An earlier request that got 503 may have revoked the token, in a commit that no standby has confirmed.
      else await uses.confirmDurable();
      // §2.2 has the client ignore the body, but some read every answer as JSON.
      return {};
    });
  });
}
