import type { RevocationFeed } from '../../guard/revocations.js';
import type { Queryable } from '../../platform/database/database.js';
import { errorCode } from '../../platform/settings/setup-error.js';

// A cursor names one life of the database, and a snapshot within it. The feed has what was committed since.
const CURSOR = /^([\da-f]{8})\.(\d{1,20}:\d{1,20}:[\d,]*)$/;
// After a crash, a failover or a restore, transaction ids are given out again, so a snapshot holds for only one life of
// the database. Recovery from one backend's crash keeps the start time, but resets the statistics.
const LIFE = `left(encode(sha256(
  timestamptz_send(pg_postmaster_start_time()) || timestamptz_send(coalesce(pg_stat_get_bgwriter_stat_reset_time(), 'epoch'))
), 'hex'), 8)`;
// A snapshot in which nothing has happened yet.
const BEGINNING = '1:1:';
const INVALID_TEXT = '22P02';

export type ReadRevocations = (resource: string, cursor: string) => Promise<Pick<RevocationFeed, 'cursor' | 'revoked'>>;

export function revocationReader(database: Queryable): ReadRevocations {
  async function since(resource: string, life = '', snapshot = BEGINNING): ReturnType<ReadRevocations> {
    const [feed] = await database.query<Awaited<ReturnType<ReadRevocations>>>(
      `with seen as materialized (
         select life, case when life = $3 and pg_snapshot_xmax($2::text::pg_snapshot) <= pg_snapshot_xmax(pg_current_snapshot())
           then $2::text::pg_snapshot else '${BEGINNING}' end as snapshot
         from ${LIFE} as life)
       select (select life from seen) || '.' || pg_current_snapshot()::text as cursor,
         coalesce(jsonb_agg(jsonb_build_object('type', type, 'id', id, 'exp', ceil(extract(epoch from expires_at)))), '[]') as revoked
       from grantry.revocations, seen
       where txid >= pg_snapshot_xmin(snapshot) and not pg_visible_in_snapshot(txid, snapshot) and $1 = any (resources)`,
      [resource, snapshot, life],
    );
    if (!feed) throw new Error('An aggregate gave no row.');
    return feed;
  }

  // A caller whose cursor is missing or not valid gets every revocation.
  return (resource, cursor) => {
    const [, life, snapshot] = CURSOR.exec(cursor) ?? [];
    return since(resource, life, snapshot).catch((error) => {
      if (errorCode(error) !== INVALID_TEXT) throw error;
      return since(resource);
    });
  };
}
