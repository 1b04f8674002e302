// What became of a code or token. Only a refusal asks, so that its log line can say what happened and when.

import { digest } from '../../platform/crypto/digest.js';
import type { Queryable } from '../../platform/database/database.js';
import type { RevocationReason } from '../audit/events.js';

export type TokenKind = 'code' | 'refresh_token' | 'device_code';

export interface History {
  clientId: string;
  usedAt: Date | null;
  expiresAt: Date;
  revokedAt: Date | null;
  revokedFor: RevocationReason | null;
}

export type ReadHistory = (kind: TokenKind, value: string) => Promise<History | undefined>;

const OWN_COLUMNS: Record<TokenKind, string> = {
  code: `grants.client_id as "clientId", to_timestamp((payload->>'exp')::float8) as "expiresAt"`,
  refresh_token: 'grants.client_id as "clientId", token.expires_at as "expiresAt"',
  device_code: 'token.client_id as "clientId", token.expires_at as "expiresAt"',
};

export function historyReader(database: Queryable): ReadHistory {
  return async (kind, value) => {
    const [history] = await database.query<History>(
      `select ${OWN_COLUMNS[kind]}, used_at as "usedAt", revoked_at as "revokedAt", revoked_for as "revokedFor"
       from grantry.${kind}s as token left join grantry.grants on grants.id = grant_id where digest = $1`,
      [digest(value)],
    );
    return history;
  };
}
