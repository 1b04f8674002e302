import { unescape as decodePercent } from 'node:querystring';
import type Provider from 'oidc-provider';
import { toNetwork } from '../caller/address.js';
import { createLocalThrottle } from '../caller/local-throttle.js';
import { Refusal, tooManyRequests } from '../http/refusal.js';
import { currentCall } from './call.js';
import type { ProviderNeeds } from './needs.js';

export const CLIENT_AUTH_METHODS = ['client_secret_basic', 'client_secret_post', 'none'] as const;

const UNGUESSABLE_LENGTH = 32;

interface Credentials {
  id?: string;
  /** The Authorization header for the provider. */
  authorization?: string;
  secrets?: string[];
}

/**
 * RFC 6749 §2.3.1 has a client form-encode its id and secret inside the Basic header. Many send them raw, so both
 * readings count. The provider knows only the first, and gets a header that it cannot misread.
 */
export async function readCredentials(
  needs: ProviderNeeds,
  header: string,
  params: URLSearchParams,
): Promise<Credentials> {
  if (!header && params.get('client_id')) return {};
  const [, encoded] = /^basic +([\w+/-]+=*) *$/i.exec(header) ?? [];
  const pair = Buffer.from(encoded ?? '', 'base64').toString();
  const [, rawId, rawSecret = ''] = /^([^:]+):(.*)$/s.exec(pair) ?? [];
  // RFC 6749 §5.2 counts missing authentication as invalid_client.
  if (!rawId) throw unauthenticated(needs, 'Send the client id and secret as HTTP Basic, or client_id in the body.');
  const decode = (text: string): string => decodePercent(text.replaceAll('+', ' '));
  const id = (await needs.clients.find(rawId)) ? rawId : decode(rawId);
  const authorization = `Basic ${btoa(`${encodeURIComponent(/^[ -~]+$/.test(id) ? id : ' ')}:secret`)}`;
  return { id, authorization, secrets: [...new Set([decode(rawSecret), rawSecret])] };
}

export function unauthenticated({ web }: ProviderNeeds, description: string): Refusal {
  return new Refusal(401, 'invalid_client', description, {
    headers: { 'WWW-Authenticate': `Basic realm="${web.site.issuer}"` },
  });
}

export type CheckSecret = (clientId: string, secrets: string[], network: string) => Promise<boolean>;

/** Compares, and slows down guessing. */
export function secretChecker({ clients, settings }: ProviderNeeds): CheckSecret {
  const failures = createLocalThrottle(settings.throttle.clientFailures, settings.throttle.window);

  return async (clientId, secrets, network) => {
    if (!(await clients.find(clientId))) return false;
    const matches = await Promise.all(secrets.map((secret) => clients.hasSecret(clientId, secret)));
    const right = secrets.find((_secret, index) => matches[index]);
    // By address and client together, so that a stranger elsewhere cannot shut a client out.
    const key = `${network} ${clientId}`;
    const wait = failures.wait(key);
    // A short secret is refused even when right, or the guessing could go on. A long one needs no such help, so its
    // client is safe from a stranger who shares its address.
    if (right && (wait === 0 || right.length >= UNGUESSABLE_LENGTH)) return true;
    if (wait > 0) throw tooManyRequests('Too many wrong secrets for this client came from this address.', wait);
    failures.count(key);
    return false;
  };
}

/** The provider's own comparison needs the secret in clear. */
export function compareSecretsOurselves(provider: Provider, checkSecret: CheckSecret): void {
  provider.Client.prototype.compareClientSecret = function (given: string): Promise<boolean> {
    const { caller, secrets = [given] } = currentCall();
    return checkSecret(this.clientId, secrets, toNetwork(caller?.address ?? ''));
  };
}
