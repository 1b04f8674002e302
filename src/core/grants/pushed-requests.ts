// Pushed authorization requests (RFC 9126).
import { digest } from '../../platform/crypto/digest.js';
import type { Keyring } from '../../platform/crypto/keyring.js';
import type { Queryable } from '../../platform/database/database.js';
import { USE_FAILED, type Use } from './uses.js';

export interface PushedRequests {
  save(id: string, clientId: string, params: URLSearchParams, ttl: number): Promise<void>;
  /** Gives the parameters to exactly one caller. Any other is told why not. */
  take(id: string, clientId: string, use: Use): Promise<URLSearchParams | string>;
}

export function createPushedRequests(database: Queryable, keyring: Keyring): PushedRequests {
  /** Why the request cannot be opened. A use that ended in 503 does not count, so this may find no fault with a used one. */
  async function findFault(id: string, clientId: string, use: Use): Promise<string | undefined> {
    const [row] = await database.query<{
      client_id: string;
      used_at: Date | null;
      expires_at: Date;
      isExpired: boolean;
    }>(
      'select client_id, used_at, expires_at, expires_at <= now() as "isExpired" from grantry.pushed_requests where digest = $1',
      [digest(id)],
    );
    if (!row) return 'request_uri is unknown';
    if (row.client_id !== clientId)
      return `request_uri was pushed by ${row.client_id}, which is not the client_id beside it`;
    if (row.used_at && (await use.earlierOutcome('pushed_requests', digest(id))) !== 'failed')
      return `request_uri was already used at ${row.used_at.toISOString()}`;
    return row.isExpired ? `request_uri expired at ${row.expires_at.toISOString()}` : undefined;
  }

  async function useUp(id: string, clientId: string, use: Use): Promise<string | undefined> {
    const [row] = await database.query<{ sealed_params: string }>(
      `update grantry.pushed_requests set used_at = now(), used_by = $3
       where digest = $1 and client_id = $2 and (used_at is null or ${USE_FAILED}) and expires_at > now()
       returning sealed_params`,
      [digest(id), clientId, use.id()],
    );
    return row?.sealed_params;
  }

  return {
    async save(id, clientId, params, ttl): Promise<void> {
      await database.query(
        `insert into grantry.pushed_requests (digest, client_id, sealed_params, expires_at)
         values ($1, $2, $3, now() + make_interval(secs => $4))`,
        [digest(id), clientId, await keyring.seal('pushed request', params.toString()), ttl],
      );
    },

    async take(id, clientId, use): Promise<URLSearchParams | string> {
      // Reading first keeps a made-up request_uri from taking a number that has to be reported.
      const fault = await findFault(id, clientId, use);
      if (fault) return fault;
      const sealed = await useUp(id, clientId, use);
      const params = sealed && (await keyring.open<string>('pushed request', sealed));
      if (params) return new URLSearchParams(params);
      return (await findFault(id, clientId, use)) ?? 'request_uri was used by another request at the same time';
    },
  };
}
