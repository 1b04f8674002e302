import { crc32 } from 'node:zlib';
import { type Adapter, credentialsOf, type Identified } from './adapter.js';
import { userFromClaims } from './claims.js';
import { banned, GuardError } from './guard-error.js';
import { introspector } from './introspection.js';
import { type ApiOptions, checkApiOptions, IssuerRateLimited } from './issuer.js';

export interface ApiKeyOptions extends ApiOptions {
  /** Default `X-API-Key`. With `Authorization`, the key follows `Bearer`. */
  header?: string;
}

/** API keys, which the issuer is asked about. Needs `client`. */
export function apiKey(options: ApiKeyOptions): Adapter {
  checkApiOptions('apiKey', options);
  const { header = 'X-API-Key' } = options;
  if (!/^[\w-]+$/.test(header)) throw new TypeError('apiKey() needs header to be the name of a header.');
  const introspect = introspector('apiKey', options);
  const isBearer = header.toLowerCase() === 'authorization';

  /** The issuer answers 429 both to guesses at an imported key and to an API whose own secret is wrong. */
  async function explain(error: GuardError): Promise<never> {
    if (!(error.cause instanceof IssuerRateLimited)) throw error;
    // If the issuer answers for another token, it is the key that is throttled, and not this API.
    await introspect('none');
    throw banned('Too many wrong secrets were tried for this key.', error.cause.retryAfter);
  }

  return {
    challenge: isBearer ? 'Bearer' : `ApiKey header="${header}"`,
    async authenticate(request): Promise<Identified | undefined> {
      const key = isBearer ? credentialsOf(request, 'bearer') : request.header(header);
      // An API key never has a dot, and a JWT always has.
      if (key === undefined || (isBearer && key.includes('.'))) return undefined;
      if (!/^[!-~]+$/.test(key) || !hasValidChecksum(key)) {
        throw new GuardError(401, 'api_key_malformed', 'The API key is mistyped or incomplete. Copy it again.');
      }
      const claims = await introspect(key).catch(explain);
      if (claims?.token_type === 'api_key') return userFromClaims(claims, request);
      throw new GuardError(401, 'api_key_inactive', 'The API key is unknown, expired, revoked or for another API.');
    },
  };
}

/** Appends `_` and a CRC-32 to an API key. The checksum catches typing errors, and proves nothing. */
export function withChecksum(text: string): string {
  return `${text}_${crc32(`${text}_`).toString(16).padStart(8, '0')}`;
}

export function hasValidChecksum(key: string): boolean {
  return key.length > 9 && key.length <= 512 && key.at(-9) === '_' && withChecksum(key.slice(0, -9)) === key;
}
