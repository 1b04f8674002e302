// Finds who a request says it is from. client-authentication.ts checks whether that is so.
import { unescape as decodePercent } from 'node:querystring';
import { decodeJwt } from 'jose';
import { Refusal } from '../../platform/http/refusal.js';
import type { Call } from './call.js';
import type { ProviderDeps } from './deps.js';

/**
 * RFC 6749 §2.3.1 has a client form-encode its id and secret inside the Basic header. Many send them raw, so both
 * readings count. The provider knows only the first, and gets a header that it cannot misread.
 */
export async function readCredentials(
  deps: ProviderDeps,
  header: string,
  params: URLSearchParams,
): Promise<Call['basic']> {
  // An HTTP client may add its old access token to every request.
  if (!/^basic\b/i.test(header) && (params.get('client_id') || params.get('client_assertion'))) return undefined;
  const [rawId, rawSecret = ''] = splitBasic(header);
  // RFC 6749 §5.2 counts missing authentication as invalid_client.
  if (!rawId) throw unauthenticated(deps, 'Send the client id and secret as HTTP Basic, or client_id in the body.');
  const id = rawId === decode(rawId) || (await deps.clients.find(rawId)) ? rawId : decode(rawId);

  // Go's and Python's clients name a public client in this way.
  if (!rawSecret && (params.get('client_id') || id) === id && (await deps.clients.find(id))?.isPublic) {
    params.set('client_id', id);
    return undefined;
  }
  const decoded = decode(rawSecret);
  return { id, secrets: decoded === rawSecret ? [rawSecret] : [decoded, rawSecret] };
}

/** The Authorization header for the provider, which gets the secret apart. */
export function basicForProvider({ basic }: Call): string | undefined {
  return basic && `Basic ${btoa(`${encodeURIComponent(/^[ -~]+$/.test(basic.id) ? basic.id : ' ')}:secret`)}`;
}

/** Whom an assertion claims to be from. With one, client_id may be left out (RFC 7521 §4.2). */
export function assertedClientId(params: URLSearchParams): string | undefined {
  try {
    const { sub } = decodeJwt(params.get('client_assertion') ?? '');
    return typeof sub === 'string' ? sub : undefined;
  } catch {
    return undefined;
  }
}

export function withoutCredentials(given: URLSearchParams | undefined): URLSearchParams {
  const params = new URLSearchParams(given);
  for (const name of ['client_secret', 'client_assertion', 'client_assertion_type']) params.delete(name);
  return params;
}

export function unauthenticated({ web }: ProviderDeps, description: string): Refusal {
  return new Refusal(401, 'invalid_client', description, {
    headers: { 'WWW-Authenticate': `Basic realm="${web.site.issuer}"` },
  });
}

const decode = (text: string): string => (/[%+]/.test(text) ? decodePercent(text.replaceAll('+', ' ')) : text);

function splitBasic(header: string): string[] {
  const [, encoded = ''] = /^basic +([\w+/-]+=*) *$/i.exec(header) ?? [];
  // `echo id:secret | base64` ends it with a line break.
  const pair = Buffer.from(encoded, 'base64')
    .toString()
    .replace(/\r?\n$/, '');
  return /^([^:]+):(.*)$/s.exec(pair)?.slice(1) ?? [];
}

/** Who the request says it is from. This needs no database. A request that names two clients is refused later. */
export function claimedClientId(header: string, params: URLSearchParams): string {
  const [basicId] = splitBasic(header);
  return basicId ? decode(basicId) : (assertedClientId(params) ?? params.get('client_id') ?? '');
}
