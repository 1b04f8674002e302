// What an operator does to the stored clients.
import { randomUUID } from 'node:crypto';
import { type ClientMetadata, hasSecret } from '../config/client-schema.js';
import { digest } from '../crypto/digest.js';
import { hashAsTyped } from '../crypto/password.js';
import { randomToken } from '../crypto/random.js';
import type { Database, Queryable } from '../db/database.js';
import { isoTime } from '../db/page.js';

interface SecretInfo {
  id: string;
  createdAt: string;
  lastUsedAt: string | null;
  validUntil: string | null;
}

/** `shown` is a secret that the server made, which the operator sees once. */
export interface NewSecret {
  shown?: string;
  digest?: string;
  hash?: string;
}

export async function newSecret(chosen?: string): Promise<NewSecret> {
  if (chosen) return { hash: await hashAsTyped(chosen) };
  const shown = randomToken();
  return { shown, digest: digest(shown) };
}

async function addSecret(on: Queryable, clientId: string, secret: NewSecret): Promise<void> {
  await on.query('insert into grantry.client_secrets (id, client_id, digest, hash) values ($1, $2, $3, $4)', [
    randomUUID(),
    clientId,
    secret.digest,
    secret.hash,
  ]);
}

/** False if the id is a stored client's, or that of a deleted one whose tokens are in date. Call it in a transaction. */
export async function insertClient(
  on: Queryable,
  id: string,
  metadata: ClientMetadata,
  secret?: NewSecret,
  owner?: string,
): Promise<boolean> {
  const rows = await on.query(
    `insert into grantry.clients (id, source, metadata, subject) select $1::text, $3::text, $2::jsonb, $4::text
     where not exists (select from grantry.revocations where type = 'client' and id = $1 and expires_at > now())
     on conflict do nothing returning 1`,
    [id, metadata, owner ? 'portal' : 'operator', owner],
  );
  if (rows.length === 0) return false;
  if (secret) await addSecret(on, id, secret);
  // It has moved here from the settings, so it is not gone.
  await on.query('delete from grantry.declared_clients where id = $1', [id]);
  return true;
}

/** Returns the secret of a client that now needs one. */
export function editClient(
  database: Database,
  id: string,
  edit: (old: ClientMetadata) => ClientMetadata,
): Promise<string | undefined> {
  return database.transaction(async (transaction) => {
    const [old] = await transaction.query<{ metadata: ClientMetadata }>(
      'select metadata from grantry.clients where id = $1 for update',
      [id],
    );
    if (!old) return undefined;
    const metadata = edit(old.metadata);
    // A self-registered client that an operator has dealt with is not pruned, or it could come back switched on.
    await transaction.query('update grantry.clients set metadata = $2, expires_at = null where id = $1', [
      id,
      metadata,
    ]);
    if (hasSecret(metadata) === hasSecret(old.metadata)) return undefined;
    await transaction.query('delete from grantry.client_secrets where client_id = $1', [id]);
    const secret = hasSecret(metadata) ? await newSecret() : undefined;
    if (secret) await addSecret(transaction, id, secret);
    return secret?.shown;
  });
}

/** The other secrets work for `overlap` seconds more, at most. */
export function rotateSecret(database: Database, id: string, secret: NewSecret, overlap: number): Promise<void> {
  return database.transaction(async (transaction) => {
    await transaction.query('select from grantry.clients where id = $1 for update', [id]);
    await transaction.query(
      'update grantry.client_secrets set valid_until = least(valid_until, now() + make_interval(secs => $2)) where client_id = $1',
      [id, overlap],
    );
    await transaction.query('delete from grantry.client_secrets where client_id = $1 and valid_until <= now()', [id]);
    await addSecret(transaction, id, secret);
  });
}

export async function removeSecret(database: Queryable, clientId: string, id: string): Promise<boolean> {
  const sql = 'delete from grantry.client_secrets where client_id = $1 and id = $2 returning 1';
  return (await database.query(sql, [clientId, id])).length > 0;
}

export function listSecrets(database: Queryable, clientId: string): Promise<SecretInfo[]> {
  return database.query(
    `select id, ${isoTime('created_at')} as "createdAt", ${isoTime('last_used_at')} as "lastUsedAt",
       ${isoTime('valid_until')} as "validUntil"
     from grantry.client_secrets where client_id = $1 and (valid_until is null or valid_until > now())
     order by created_at desc`,
    [clientId],
  );
}

/** Guards hear of it for `tokenTtl` seconds, since the tokens that it got for itself have no grant to revoke. */
export async function deleteClient(database: Queryable, id: string, tokenTtl: number): Promise<void> {
  await database.query(
    `with gone as (delete from grantry.clients where id = $1 returning source),
     unlisted as (
       update grantry.resources set definition = definition || jsonb_strip_nulls(jsonb_build_object(
         'introspectors', (definition -> 'introspectors') - $1::text, 'clients', (definition -> 'clients') - $1::text))
       where definition -> 'introspectors' ? $1 or definition -> 'clients' ? $1)
     insert into grantry.revocations (type, id, resources, expires_at)
     select 'client', $1, '{}', now() + make_interval(secs => $2) from gone where source = 'operator'
     on conflict (type, id) do update set expires_at = excluded.expires_at`,
    [id, tokenTtl],
  );
}
