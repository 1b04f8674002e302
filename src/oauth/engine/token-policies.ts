// Who may learn about a token, and how long tokens live.

import type {
  AccessToken,
  ClientCredentials,
  Configuration,
  Client as ProviderClient,
  RefreshToken,
} from 'oidc-provider';
import { epochSeconds } from '../../core/grants/time.js';
import type { Resources } from '../../core/resources/resources.js';
import { currentCall } from './call.js';
import type { ProviderDeps } from './deps.js';

type Policy = (ctx: unknown, caller: ProviderClient, token: AccessToken | ClientCredentials | RefreshToken) => boolean;

/**
 * A token's own client and its resource's introspectors may know its claims. Encryption is there to hide them from the
 * client, so then only the introspectors may. Anyone else is told that the token is not active. A refresh token has no
 * audience, and so no introspectors.
 */
export function mayKnow(resources: Resources, callerId: string, token: { clientId?: string; aud?: unknown }): boolean {
  const resource = typeof token.aud === 'string' ? resources.find(token.aud) : undefined;
  if (resource?.introspectors.includes(callerId)) return true;
  return token.clientId === callerId && !resource?.encryptionKeys.length;
}

export function mayIntrospect({ resources }: ProviderDeps): Policy {
  return (_ctx, { clientId }, token) => mayKnow(resources, clientId, token);
}

export function lifetimes({ settings: { tokens } }: ProviderDeps): Configuration['ttl'] {
  return {
    AccessToken: tokens.accessTtl,
    ClientCredentials: tokens.accessTtl,
    IdToken: tokens.idTtl,
    AuthorizationCode: tokens.codeTtl,
    DeviceCode: tokens.deviceCodeTtl,
    RefreshToken(): number {
      const left = (currentCall().grant?.createdAt ?? 0) + tokens.refreshMaxTtl - epochSeconds();
      return Math.max(1, Math.min(tokens.refreshIdleTtl, left));
    },
    // Never stored, but the provider asks.
    Session: 1,
  };
}
