// Apps that users have registered in the developer portal.

import type { Queryable, Transaction } from '../../platform/database/database.js';
import type { ClientRecord } from './client.js';
import { insertClients, type NewSecret } from './editing.js';
import type { ClientMetadata } from './settings.js';
import { CLIENT_RECORD } from './store.js';

/** The oldest first. */
export function listOwned(database: Queryable, owner: string): Promise<ClientRecord[]> {
  return database.query(`select ${CLIENT_RECORD} from grantry.clients where subject = $1 order by created_at, id`, [
    owner,
  ]);
}

interface NewApp {
  id: string;
  owner: string;
  metadata: ClientMetadata;
  secret?: NewSecret;
}

/** False if the owner has `most` already. */
export async function insertOwned(
  on: Transaction,
  { id, owner, metadata, secret }: NewApp,
  most: number,
): Promise<boolean> {
  await on.query("select pg_advisory_xact_lock(hashtext('grantry apps'), hashtext($1))", [owner]);
  if ((await listOwned(on, owner)).length >= most) return false;
  return (await insertClients(on, [{ id, metadata, secrets: secret && [secret], owner }])) === undefined;
}

/** Of the metadata that the operator saw. An edit in the meantime is not covered by it. */
export async function approveOwned(database: Queryable, { id, metadata }: ClientRecord): Promise<void> {
  await database.query('update grantry.clients set approved_metadata = $2 where id = $1', [id, metadata]);
}
