import type Provider from 'oidc-provider';
import { errors } from 'oidc-provider';
import type { Client } from '../../core/clients/client.js';
import { epochSeconds } from '../../core/grants/time.js';
import { toNetwork } from '../../platform/http/address.js';
import { createLocalThrottle } from '../../platform/http/local-throttle.js';
import { tooManyRequests } from '../../platform/http/refusal.js';
import { type Call, currentCall, currentContext } from './call.js';
import { ourClient } from './client-metadata.js';
import type { ProviderDeps } from './deps.js';

export const CLIENT_AUTH_METHODS = ['client_secret_basic', 'client_secret_post', 'private_key_jwt', 'none'] as const;

/** For client assertions and DPoP proofs. */
export const PROOF_ALGS = ['RS256', 'RS384', 'RS512', 'PS256', 'ES256', 'ES384', 'ES512', 'EdDSA', 'Ed25519'] as const;

const UNGUESSABLE_LENGTH = 32;
// Libraries sign for an hour at most. A longer life would only keep the row against replay for longer.
const LONGEST_ASSERTION = 2 * 3600;

/** For a request that stores a row. Anyone can pose as a public client, or register one. */
export function countIfAnonymous({ limitAnonymousWrites }: ProviderDeps, { isPublic, verified }: Client): void {
  if (isPublic || !verified) limitAnonymousWrites(currentCall().caller?.address);
}

export type CheckSecret = (clientId: string, secrets: string[], network: string) => Promise<boolean>;

/** Compares, and slows down guessing. */
export function secretChecker({ clients, settings }: ProviderDeps): CheckSecret {
  const failures = createLocalThrottle(settings.throttle.clientFailures, settings.throttle.window);

  return async (clientId, secrets, network) => {
    let right: string | undefined;
    for (const secret of secrets) if (!right && (await clients.hasSecret(clientId, secret))) right = secret;
    if (!right && !(await clients.find(clientId))) return false;
    // By address and client together, so that a stranger elsewhere cannot shut a client out.
    const key = `${network} ${clientId}`;
    const wait = right && right.length >= UNGUESSABLE_LENGTH ? 0 : failures.wait(key);
    // A short secret is refused even when right, or the guessing could go on. A long one needs no such help, so its
    // client is safe from a stranger who shares its address.
    if (right && wait === 0) return true;
    if (wait > 0) throw tooManyRequests('Too many wrong secrets for this client came from this address.', wait);
    failures.count(key);
    return false;
  };
}

export function checkSecretOnce(
  checkSecret: CheckSecret,
  call: Call,
  clientId: string,
  given: string,
): Promise<boolean> {
  call.secretIsRight ??= checkSecret(clientId, call.basic?.secrets ?? [given], toNetwork(call.caller?.address ?? ''));
  return call.secretIsRight;
}

/** The provider's own comparison needs the secret in clear. */
export function compareSecretsOurselves(provider: Provider, checkSecret: CheckSecret): void {
  provider.Client.prototype.compareClientSecret = function (given: string): Promise<boolean> {
    return checkSecretOnce(checkSecret, currentCall(), this.clientId, given);
  };
}

/** The provider reads and then writes, so that of parallel requests several would win. */
export function detectReplayOurselves(provider: Provider, deps: ProviderDeps): void {
  provider.ReplayDetection.unique = (clientId, jti, until = 0): Promise<boolean> => {
    const { oidc } = currentContext();
    // Any other proof comes from the operator's client, or from one that a user has authorized.
    const client = oidc.client && ourClient(oidc.client);
    if (client && (client.isUnused || oidc.route === 'pushed_authorization_request')) countIfAnonymous(deps, client);
    if (until <= epochSeconds() + LONGEST_ASSERTION)
      return deps.tokens.isFirstUse(clientId, jti, until, currentCall().use);
    throw new errors.InvalidClientAuth('exp of client_assertion must be in seconds, and at most two hours away');
  };
}
