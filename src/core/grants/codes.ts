import { digest } from '../../platform/crypto/digest.js';
import type { Queryable } from '../../platform/database/database.js';
import { type Grant, type GrantRow, type Grants, selectGrant } from './grants.js';
import { USE_FAILED, type Use } from './uses.js';

/** A code or a refresh token whose grant still holds. The payload is the provider's, without the value itself. */
export interface StoredToken {
  payload: Record<string, unknown>;
  grant: Grant;
  /** It has been used, and using it again is a replay. */
  spent: boolean;
}

export type CodeKind = 'code' | 'device_code';

/** Returns a row to exactly one caller. */
export const useCode = (kind: CodeKind, digestExpression: string, useExpression: string): string =>
  `update grantry.${kind}s set used_at = now(), used_by = ${useExpression}
   where digest = ${digestExpression} and (used_at is null or ${USE_FAILED}) returning 1`;

/** For a code that has been used. Only a request that is known to have got 503 has left it unspent. */
export async function isSpent(use: Use, kind: CodeKind, code: string): Promise<boolean> {
  return (await use.earlierOutcome(`${kind}s`, digest(code))) !== 'failed';
}

export interface Codes {
  save(code: string, grantId: string, payload: object): Promise<void>;
  find(code: string, use: Use): Promise<StoredToken | undefined>;
  /** True for exactly one caller. Any other has replayed the code, which revokes what it gave (RFC 6749 §4.1.2). */
  redeem(kind: CodeKind, code: string, grantId: string, use: Use): Promise<boolean>;
}

export function createCodes(database: Queryable, grants: Grants): Codes {
  return {
    async save(code, grantId, payload): Promise<void> {
      await database.query('insert into grantry.codes (digest, grant_id, payload) values ($1, $2, $3)', [
        digest(code),
        grantId,
        payload,
      ]);
    },

    async find(code, use): Promise<StoredToken | undefined> {
      const [row] = await database.query<Omit<StoredToken, 'grant'> & { grant: GrantRow | null }>(
        `select payload, used_at is not null as spent, ${selectGrant('codes.grant_id')} as "grant"
         from grantry.codes where digest = $1`,
        [digest(code)],
      );
      const grant = await grants.ifAlive(row?.grant);
      return row && grant && { ...row, grant, spent: row.spent && (await isSpent(use, 'code', code)) };
    },

    async redeem(kind, code, grantId, use): Promise<boolean> {
      const won = await database.query(useCode(kind, '$1', '$2'), [digest(code), use.id()]);
      if (won.length === 0) await grants.revokeForReuse(grantId, kind);
      return won.length > 0;
    },
  };
}
