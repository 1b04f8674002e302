import { digest } from '../../platform/crypto/digest.js';
import type { Queryable } from '../../platform/database/database.js';
import type { Use } from './uses.js';

/**
 * True for exactly one use of a client's assertion or DPoP proof. `until` is when it would be too old anyway. With
 * `use`, the proof can be used again if the request gets 503.
 */
export type IsFirstUse = (clientId: string, jti: unknown, until: number, use?: Use) => Promise<boolean>;

export function firstUseChecker(database: Queryable): IsFirstUse {
  return async (clientId, jti, until, use) => {
    const key = digest(JSON.stringify([clientId, jti]));
    async function useUp(): Promise<boolean> {
      const used = await database.query(
        `insert into grantry.used_proofs as old (digest, expires_at, used_by) values ($1, to_timestamp($2), $3)
         on conflict (digest) do update
           set used_by = $3, used_at = now(), expires_at = greatest(old.expires_at, excluded.expires_at)
           where exists (select from grantry.failed_uses where key = old.used_by)
         returning 1`,
        [key, until, use?.id()],
      );
      return used.length > 0;
    }
    if (await useUp()) return true;
    return (await use?.earlierOutcome('used_proofs', key)) === 'failed' && useUp();
  };
}
