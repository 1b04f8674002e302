// The provider uses a code or refresh token up before its last checks. Here those writes wait until its answer is
// ready, so a request that is refused, or that fails, costs the client nothing.

import type { Grant } from '../../core/grants/grants.js';
import type { TokenKind } from '../../core/grants/history.js';
import type { Use } from '../../core/grants/uses.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Call } from './call.js';
import { explainToken } from './causes/grant.js';
import type { ProviderDeps } from './deps.js';

/** Returns the token response to send. Throws for a request that lost the race for its code or refresh token. */
export async function commitTokens(
  { tokens }: ProviderDeps,
  call: Call,
  grant: Grant,
  response: object,
  use: Use,
): Promise<object> {
  const { code, predecessor, refreshToken } = call;

  const lost = async (kind: TokenKind, value: string): Promise<Refusal> => {
    const clientId = grant.client.id;
    const { description = '', cause } = await explainToken(tokens.readHistory, { kind, value, clientId });
    return new Refusal(400, 'invalid_grant', description, { detail: cause, clientId });
  };

  if (code) {
    const isFirst = refreshToken
      ? await tokens.refreshTokens.saveFor(code, refreshToken, use)
      : await tokens.codes.redeem(code.kind, code.value, grant.id, use);
    if (isFirst) return response;
    throw await lost(code.kind, code.value);
  }
  if (!refreshToken) return response;
  if (!predecessor) {
    await tokens.refreshTokens.save(refreshToken);
    return response;
  }
  // A retry must get what the first request got, so the value that the provider has just made is not sent.
  const successor = await tokens.refreshTokens.rotate(predecessor, refreshToken, use);
  if (!successor) throw await lost('refresh_token', predecessor);
  return { ...response, refresh_token: successor };
}

export function announceToken({ events }: ProviderDeps, { issuing, grant }: Call): void {
  if (!issuing) return;
  const { grantType, clientId, user, scopes, resource } = issuing;
  events.emit('token.issued', { grantType, clientId, userId: user?.id, grantId: grant?.id, scopes, resource });
}
