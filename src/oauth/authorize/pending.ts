// A request that waits for the user is a row of its own, so that two tabs cannot overwrite each other. Only the
// browser that started it can resume it.
import { digest } from '../../platform/crypto/digest.js';
import type { Keyring } from '../../platform/crypto/keyring.js';
import type { Queryable } from '../../platform/database/database.js';

const TTL = 2 * 3600;

export interface PendingAuthorization {
  /** Sealed, because they can include an ID token. */
  params: string;
  /** In place of the parameters, for a device's request. */
  device?: { id: string; userCode: string };
  startedAt: number;
  /** Absent from a request that an earlier release stored. */
  isLasting?: boolean;
  stash: Record<string, unknown>;
  /** The user has pressed Deny, and the client has yet to be told. */
  isDenied?: boolean;
}

export interface PendingAuthorizations {
  create(id: string, browser: string, pending: PendingAuthorization): Promise<void>;
  update(id: string, pending: PendingAuthorization): Promise<void>;
  find(id: string, browsers: string[]): Promise<PendingAuthorization | undefined>;
  /** True for exactly one caller. */
  finish(id: string): Promise<boolean>;
}

export function createPendingAuthorizations(database: Queryable, keyring: Keyring): PendingAuthorizations {
  return {
    async create(id, browser, pending): Promise<void> {
      await database.query(
        `insert into grantry.pending_authorizations (digest, browser_digest, sealed_data, expires_at)
         values ($1, $2, $3, now() + make_interval(secs => $4))`,
        [digest(id), digest(browser), await keyring.seal('authorization', pending), TTL],
      );
    },

    async update(id, pending): Promise<void> {
      await database.query('update grantry.pending_authorizations set sealed_data = $2 where digest = $1', [
        digest(id),
        await keyring.seal('authorization', pending),
      ]);
    },

    async find(id, browsers): Promise<PendingAuthorization | undefined> {
      const [row] = await database.query<{ sealed_data: string }>(
        `select sealed_data from grantry.pending_authorizations
         where digest = $1 and browser_digest = any ($2) and expires_at > now()`,
        [digest(id), browsers.map(digest)],
      );
      return row && keyring.open('authorization', row.sealed_data);
    },

    async finish(id): Promise<boolean> {
      const deleted = await database.query('delete from grantry.pending_authorizations where digest = $1 returning 1', [
        digest(id),
      ]);
      return deleted.length > 0;
    },
  };
}
