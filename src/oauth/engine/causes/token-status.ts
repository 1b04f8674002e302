// Introspection and revocation answer 200 for a token that is unknown or another client's. Only the log says which.
import { isRandomToken } from '../../../platform/crypto/random.js';
import type { Call } from '../call.js';
import type { ProviderDeps } from '../deps.js';
import { explainToken } from './grant.js';

export async function whyInactive(
  { tokens }: ProviderDeps,
  { presentedJwt, accessToken }: Call,
  value: string,
  clientId: string,
): Promise<string> {
  const token = presentedJwt && (await accessToken);
  if (typeof token === 'string') return token;
  if (token) {
    const { client_id: owner, aud } = token.claims;
    const obstacle = owner === clientId ? 'is encrypted' : `was issued to ${owner}`;
    return `the token is active, but ${obstacle}, and the caller is not among the introspectors of ${aud}`;
  }
  if (!isRandomToken(value)) return "it is no token of this server, and no active API key of this client's resources";
  const { cause, description = '' } = await explainToken(tokens.readHistory, {
    kind: 'refresh_token',
    value,
    clientId,
  });
  return cause ?? description;
}

/** Undefined for the client's own token. */
export async function whyNotRevoked(
  { tokens }: ProviderDeps,
  value: string,
  clientId: string,
): Promise<string | undefined> {
  const found = value.includes('.') ? await tokens.accessTokens.find(value) : undefined;
  if (typeof found === 'string') return found;
  const owner = found ? found.claims.client_id : (await tokens.readHistory('refresh_token', value))?.clientId;
  if (!owner) return 'it is no access or refresh token of this server';
  return owner === clientId ? undefined : `the token was issued to ${owner}, which alone can revoke it`;
}
