// Checks client secrets. A generated secret is stored as a digest. A chosen or imported one is stored as a slow hash,
// which is verified once and then cached as an HMAC.

import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { digest, equalDigests, hmac } from '../../platform/crypto/digest.js';
import { checkedBytes, verifyForeignHash } from '../../platform/crypto/foreign-hash.js';
import type { Queryable } from '../../platform/database/database.js';

const NOTE_USE_EVERY_MS = 60_000;
const MAX_CACHED = 20_000;

export interface StoredSecret {
  /** A secret from the settings has no id. */
  id?: string;
  digest: string | null;
  hash?: string | null;
  /** In epoch milliseconds. */
  validUntil?: number | null;
}

/** A subquery for the `StoredSecret`s of a row of grantry.clients. */
export const SECRETS_OF_CLIENT = `(select coalesce(jsonb_agg(jsonb_build_object('id', id, 'digest', digest, 'hash', hash,
    'validUntil', extract(epoch from valid_until) * 1000)), '[]')
  from grantry.client_secrets where client_id = clients.id and (valid_until is null or valid_until > now()))`;

type MatchSecret = (secrets: readonly StoredSecret[], given: string) => Promise<boolean>;

export function secretMatcher(database: Queryable): MatchSecret {
  const key = randomBytes(32);
  const verified = new LRUCache<string, string>({ max: MAX_CACHED });
  const checking = new Map<string, Promise<boolean>>();
  const notedAt = new LRUCache<string, number>({ max: MAX_CACHED });

  async function matchesHash(hash: string, given: string): Promise<boolean> {
    const mac = hmac(key, checkedBytes(hash, given));
    const known = verified.get(hash);
    if (known) return equalDigests(known, mac);
    // A busy client's first requests arrive together, and share one check.
    const name = `${hash} ${mac}`;
    const check = checking.get(name) ?? verifyForeignHash(hash, given).finally(() => checking.delete(name));
    checking.set(name, check);
    const matches = await check;
    if (matches) verified.set(hash, mac);
    return matches;
  }

  function noteUse(id: string): void {
    if (Date.now() - (notedAt.get(id) ?? 0) < NOTE_USE_EVERY_MS) return;
    notedAt.set(id, Date.now());
    database
      .query('update grantry.client_secrets set last_used_at = now() where id = $1', [id])
      .catch(() => notedAt.delete(id));
  }

  return async (secrets, given) => {
    for (const { id, digest: expected, hash, validUntil } of secrets) {
      if (validUntil && validUntil <= Date.now()) continue;
      if (!(expected ? equalDigests(expected, digest(given)) : hash && (await matchesHash(hash, given)))) continue;
      if (id) noteUse(id);
      return true;
    }
    return false;
  };
}
