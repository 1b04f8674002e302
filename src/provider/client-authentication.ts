import { unescape as decodePercent } from 'node:querystring';
import type Provider from 'oidc-provider';
import { createLocalThrottle } from '../http/local-throttle.js';
import { Refusal, tooManyRequests } from '../http/refusal.js';
import { currentCall } from './call.js';
import type { ProviderNeeds } from './needs.js';

export const CLIENT_AUTH_METHODS = ['client_secret_basic', 'client_secret_post', 'none'] as const;

const UNGUESSABLE_LENGTH = 32;

interface Credentials {
  /** The Authorization header for the provider. */
  authorization?: string;
  secrets?: string[];
}

/**
 * RFC 6749 §2.3.1 has a client form-encode its id and secret inside the Basic header. Many send them raw, so both
 * readings count. The provider knows only the first, and gets a header that it cannot misread.
 */
export async function readCredentials(
  { clients, web }: ProviderNeeds,
  header: string,
  params: URLSearchParams,
): Promise<Credentials> {
  if (!header && params.get('client_id')) return {};
  const [, encoded] = /^basic +([\w+/-]+=*) *$/i.exec(header) ?? [];
  const pair = Buffer.from(encoded ?? '', 'base64').toString();
  const [, rawId, rawSecret = ''] = /^([^:]+):(.*)$/s.exec(pair) ?? [];
  if (!rawId) {
    // RFC 6749 §5.2 counts missing authentication as invalid_client.
    throw new Refusal(401, 'invalid_client', 'Send the client id and secret as HTTP Basic, or client_id in the body.', {
      headers: { 'WWW-Authenticate': `Basic realm="${web.site.issuer}"` },
    });
  }
  const decode = (text: string): string => decodePercent(text.replaceAll('+', ' '));
  const id = (await clients.find(rawId)) ? rawId : decode(rawId);
  const authorization = `Basic ${btoa(`${encodeURIComponent(/^[ -~]+$/.test(id) ? id : ' ')}:secret`)}`;
  return { authorization, secrets: [...new Set([decode(rawSecret), rawSecret])] };
}

/** Replaces the provider's comparison, which needs the secret in clear, and slows down guessing. */
export function compareSecretsOurselves(provider: Provider, { clients, settings }: ProviderNeeds): void {
  const failures = createLocalThrottle(settings.throttle.clientFailures, settings.throttle.window);

  provider.Client.prototype.compareClientSecret = async function (given: string): Promise<boolean> {
    const { network, secrets = [given] } = currentCall();
    // By address and client together, so that a stranger elsewhere cannot shut a client out.
    const key = `${network} ${this.clientId}`;
    const wait = failures.wait(key);
    const matches = await Promise.all(secrets.map((secret) => clients.hasSecret(this.clientId, secret)));
    const right = secrets.find((_secret, index) => matches[index]);
    // A short secret is refused even when right, or the guessing could go on. A long one needs no such help, so its
    // client is safe from a stranger who shares its address.
    if (right && (wait === 0 || right.length >= UNGUESSABLE_LENGTH)) return true;
    if (wait > 0) throw tooManyRequests('Too many wrong secrets for this client came from this address.', wait);
    failures.count(key);
    return false;
  };
}
