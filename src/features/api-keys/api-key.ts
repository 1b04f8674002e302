import { isoTime } from '../../platform/database/page.js';

/** All that is kept of a key. */
export interface ApiKey {
  /** The identifier inside the key, which is no secret. */
  id: string;
  userId: string;
  name: string;
  resource: string;
  scopes: string[];
  /** Times are in ISO 8601. */
  createdAt: string;
  expiresAt: string | null;
  /** Right to within a minute. */
  lastUsedAt: string | null;
}

/** The only time that the key itself is shown. */
export interface NewApiKey extends ApiKey {
  key: string;
}

/** The columns of grantry.api_keys as an `ApiKey`. */
export const API_KEY = `id, subject as "userId", name, resource, scopes, ${isoTime('created_at')} as "createdAt",
  ${isoTime('valid_until')} as "expiresAt", ${isoTime('last_used_at')} as "lastUsedAt"`;

export const IS_USABLE = 'revoked_at is null and (valid_until is null or valid_until > now())';
