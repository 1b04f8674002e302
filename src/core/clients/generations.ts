// A client's id can pass to another app, so each owner of an id has a generation. Grants, consents and logout notices
// name theirs, and count only while it is the present one. That stops a client at once, whatever it has collected, and
// takes nothing from an instance that still runs with the earlier owner's settings.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Queryable, Transaction } from '../../platform/database/database.js';

const BATCH = 1000;
const TABLES = ['grants', 'consents', 'logout_notices'];

/** A condition on a row that has `client_id` and `client_generation`. A declared client hides a stored one. */
export const OF_PRESENT_CLIENT = `client_generation = coalesce(
  (select max(generation) from grantry.declared_clients where declared_clients.id = client_id and expires_at is null),
  (select generation from grantry.clients where clients.id = client_id collate "C"))`;

/**
 * For an id that another app had before: ends that app's access tokens, and its place in the lists of stored resources.
 * `from` is that app's generation, if it was a declared one, which may come back.
 */
export async function takeOverClientId(transaction: Transaction, id: string, from?: number): Promise<void> {
  // A token's iat is in whole seconds, so the new owner starts with the next one.
  const nextSecond = Math.floor(Date.now() / 1000) + 1;
  await transaction.query(
    `update grantry.declared_clients set listings = listings || (
       select coalesce(jsonb_agg(jsonb_build_object('href', href, 'list', list)), '[]')
       from grantry.resources, unnest('{clients,introspectors}'::text[]) as list where definition -> list ? $1)
     where id = $1 and generation = $2`,
    [id, from],
  );
  await transaction.query('select grantry.release_client_id($1)', [id]);
  await transaction.query(
    `insert into grantry.revocations (type, id, resources, issued_before, expires_at)
     values ('earlier_client', $1, '{}', $2, grantry.end_of_tokens())
     on conflict (type, id) do update set issued_before = excluded.issued_before, expires_at = excluded.expires_at`,
    [id, nextSecond],
  );
}

/** For a declared app that has its id again. */
export async function restoreListings(transaction: Transaction, id: string, generation: number): Promise<void> {
  const ofOwner = 'id = $1 and generation = $2';
  const [owner] = await transaction.query<{ listings: { href: string; list: string }[] }>(
    `select listings from grantry.declared_clients where ${ofOwner}`,
    [id, generation],
  );
  for (const { href, list } of owner?.listings ?? []) {
    await transaction.query(
      `update grantry.resources set definition = jsonb_set(definition, array[$2], (definition -> $2::text) || to_jsonb($3::text))
       where href = $1 and not definition -> $2::text ? $3`,
      [href, list, id],
    );
  }
  await transaction.query(`update grantry.declared_clients set listings = '[]' where ${ofOwner}`, [id, generation]);
}

/** Before a transaction that took ids over commits, so that no token of a new owner is taken for the earlier one's. */
export async function awaitNextSecond(): Promise<void> {
  const nextSecond = (Math.floor(Date.now() / 1000) + 1) * 1000;
  while (Date.now() < nextSecond) await sleep(nextSecond - Date.now());
}

/** Whether this owner of the id is gone for good. */
export async function isFormerClient(on: Queryable, id: string, generation: number): Promise<boolean> {
  const sql = 'select from grantry.former_clients where id = $1 and generation = $2';
  return (await on.query(sql, [id, generation])).length > 0;
}

export const PURGE_JOB = 'core.purge-clients';

/** Deletes a batch of what a client that is gone for good has left behind. True if there may be more. */
export async function purgeFormerClients(database: Queryable): Promise<boolean> {
  const [client] = await database.query<{ id: string; generation: number }>(
    'select id, generation from grantry.former_clients where not is_purged order by id limit 1',
  );
  if (!client) return false;
  const values = [client.id, client.generation];
  const ITS_OWN = 'client_id = $1 and client_generation = $2';
  async function deleteBatch(table: string, condition: string, given: unknown[]): Promise<number> {
    const batch = `select ctid from grantry.${table} where ${condition} limit ${BATCH} for update skip locked`;
    return (await database.query(`delete from grantry.${table} where ctid = any (array(${batch})) returning 1`, given))
      .length;
  }

  // A grant can have thousands of used refresh tokens, which one statement could not take along.
  const grants = await database.query<{ id: string }>(
    `select id from grantry.grants where ${ITS_OWN} limit ${BATCH}`,
    values,
  );
  const ids = [grants.map(({ id }) => id)];
  if ((await deleteBatch('refresh_tokens', 'grant_id = any ($1)', ids)) === BATCH) return true;
  if ((await deleteBatch('grants', 'id = any ($1)', ids)) > 0) return true;
  for (const table of ['consents', 'logout_notices']) if ((await deleteBatch(table, ITS_OWN, values)) > 0) return true;

  // Rows that were skipped are another instance's to delete, or wait for the next run.
  const isEmpty = TABLES.map((table) => `not exists (select from grantry.${table} where ${ITS_OWN})`).join(' and ');
  const done = await database.query(
    `update grantry.former_clients set is_purged = true where id = $1 and generation = $2 and ${isEmpty} returning 1`,
    values,
  );
  return done.length > 0;
}
