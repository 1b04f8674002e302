// A client's id can pass to another app, so each owner of an id has a generation. Grants, consents and logout notices
// name theirs, and count only while it is the present one. That stops a client at once, whatever it has collected, and
// takes nothing from an instance that still runs with the earlier owner's settings.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Queryable, Transaction } from '../db/database.js';

const BATCH = 1000;
const TABLES = ['grants', 'consents', 'logout_notices'];

/** A condition on a row that has `client_id` and `client_generation`. A declared client hides a stored one. */
export const OF_PRESENT_CLIENT = `client_generation = coalesce(
  (select max(generation) from grantry.declared_clients where declared_clients.id = client_id and expires_at is null),
  (select generation from grantry.clients where clients.id = client_id collate "C"))`;

/** For an id that another app had before: ends that app's access tokens, and its place in the lists of stored resources. */
export async function takeOverClientId(transaction: Transaction, id: string): Promise<void> {
  // A token's iat is in whole seconds, so the new owner starts with the next one.
  const nextSecond = Math.floor(Date.now() / 1000) + 1;
  await transaction.query('select grantry.release_client_id($1)', [id]);
  await transaction.query(
    `insert into grantry.revocations (type, id, resources, issued_before, expires_at)
     values ('earlier_client', $1, '{}', $2, grantry.end_of_tokens())
     on conflict (type, id) do update set issued_before = excluded.issued_before, expires_at = excluded.expires_at`,
    [id, nextSecond],
  );
}

/** Before a transaction that took ids over commits, so that no token of a new owner is taken for the earlier one's. */
export async function awaitNextSecond(): Promise<void> {
  const nextSecond = (Math.floor(Date.now() / 1000) + 1) * 1000;
  while (Date.now() < nextSecond) await sleep(nextSecond - Date.now());
}

/** Deletes a batch of what a client that is gone for good has left behind. True if there may be more. */
export async function purgeFormerClients(database: Queryable): Promise<boolean> {
  const [client] = await database.query<{ id: string; generation: number }>(
    'select id, generation from grantry.former_clients where not is_purged order by id limit 1',
  );
  if (!client) return false;
  const values = [client.id, client.generation];
  for (const table of TABLES) {
    const deleted = await database.query(
      `delete from grantry.${table} where ctid = any (array(
         select ctid from grantry.${table} where client_id = $1 and client_generation = $2
         limit ${BATCH} for update skip locked)) returning 1`,
      values,
    );
    if (deleted.length > 0) return true;
  }
  await database.query('update grantry.former_clients set is_purged = true where id = $1 and generation = $2', values);
  return true;
}
