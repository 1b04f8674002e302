import { digest } from '../crypto/digest.js';
import type { Queryable } from '../db/database.js';

/** True for exactly one use of a client's assertion or DPoP proof. `until` is when it would be too old anyway. */
export type IsFirstUse = (clientId: string, jti: unknown, until: number) => Promise<boolean>;

export function firstUseChecker(database: Queryable): IsFirstUse {
  return async (clientId, jti, until) => {
    const added = await database.query(
      'insert into grantry.used_proofs (digest, expires_at) values ($1, to_timestamp($2)) on conflict do nothing returning 1',
      [digest(JSON.stringify([clientId, jti])), until],
    );
    return added.length > 0;
  };
}
