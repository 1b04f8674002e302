// The provider uses a code or refresh token up before its last checks. Here those writes wait until its answer is
// ready, so a request that is refused, or that fails, costs the client nothing.
import { Refusal } from '../http/refusal.js';
import type { Call } from './call.js';
import type { ProviderNeeds } from './needs.js';

/** Returns the token response to send. Throws for a request that lost the race for its code or refresh token. */
export async function commitTokens({ tokens }: ProviderNeeds, call: Call, response: object): Promise<object> {
  const { grant, code, predecessor, refreshToken } = call;
  if (grant && code && !(await tokens.codes.redeem(code, grant.id))) throw replayed('authorization code');
  if (!refreshToken) return response;
  if (!predecessor) {
    await tokens.refreshTokens.save(refreshToken);
    return response;
  }
  // A retry gets the successor of the first request, not the one that the provider has just made.
  const successor = await tokens.refreshTokens.rotate(predecessor, refreshToken);
  if (!successor) throw replayed('refresh token');
  return { ...response, refresh_token: successor };
}

function replayed(what: string): Refusal {
  return new Refusal(400, 'invalid_grant', 'grant request is invalid', { detail: `${what} already consumed` });
}
