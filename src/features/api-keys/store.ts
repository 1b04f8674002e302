import { digest } from '../../platform/crypto/digest.js';
import type { Queryable, Transaction } from '../../platform/database/database.js';
import { contains, isoTime, type Page, type Paging, readPage } from '../../platform/database/page.js';
import { generateKey } from './format.js';
import type { KeyFormat } from './settings.js';

/** What is stored about a key, apart from the digest of its secret. */
export interface ApiKey {
  /** The identifier inside the key, which is no secret. */
  id: string;
  userId: string;
  name: string;
  resource: string;
  scopes: string[];
  /** Times are in ISO 8601. */
  createdAt: string;
  expiresAt: string | null;
  /** It is accurate to within a minute. */
  lastUsedAt: string | null;
}

/** A key that has just been made. This is the only time that the key itself is shown. */
export interface NewApiKey extends ApiKey {
  key: string;
}

/** The columns of grantry.api_keys as an `ApiKey`. */
export const API_KEY = `id, subject as "userId", name, resource, scopes, ${isoTime('created_at')} as "createdAt",
  ${isoTime('valid_until')} as "expiresAt", ${isoTime('last_used_at')} as "lastUsedAt"`;

export const IS_USABLE = 'revoked_at is null and (valid_until is null or valid_until > now())';

interface Description extends Pick<ApiKey, 'userId' | 'name' | 'resource' | 'scopes'> {
  /** True if the owner is in no user source, and the embedding app vouches for them. */
  vouched: boolean;
}

interface NewKey extends Description {
  /** True if the key was made from the user's own session, and not by an operator. */
  madeByUser: boolean;
}

export interface ImportedKey extends Description, Pick<ApiKey, 'id' | 'expiresAt'> {
  hash: string;
}

const OWNED = 'id = $1 and subject = coalesce($2, subject)';

/** Revokes all of a user's keys, or only those that they made themselves. */
export async function revokeApiKeys(on: Transaction, userId: string, { onlySelfMade = false } = {}): Promise<ApiKey[]> {
  const sql = `update grantry.api_keys set revoked_at = now()
    where subject = $1 and revoked_at is null and (made_by_user or not $2) returning ${API_KEY}`;
  const revoked: ApiKey[] = [];
  // This repeats, because a statement that waited for a concurrent roll does not see the key that the roll made.
  for (;;) {
    const more = await on.query<ApiKey>(sql, [userId, onlySelfMade]);
    if (more.length === 0) return revoked;
    revoked.push(...more);
  }
}

export async function deleteApiKeys(on: Queryable, userId: string): Promise<void> {
  await on.query('delete from grantry.api_keys where subject = $1', [userId]);
}

export async function revokeKeysOfResource(on: Transaction, resource: string): Promise<void> {
  const sql = 'update grantry.api_keys set revoked_at = now() where resource = $1 and revoked_at is null';
  await on.slowQuery(sql, [resource]);
}

/** Counts the keys that are not revoked, expired ones included. */
export async function countApiKeys(on: Queryable, userId: string): Promise<number> {
  return (await on.query('select from grantry.api_keys where subject = $1 and revoked_at is null', [userId])).length;
}

/** `ttl` is in seconds, or null for a key that does not expire. */
export async function createApiKey(
  on: Queryable,
  format: KeyFormat,
  description: NewKey,
  ttl: number | null,
): Promise<NewApiKey> {
  const { userId, vouched, name, resource, scopes, madeByUser } = description;
  // Short identifiers from a small alphabet do collide.
  for (let tries = 0; tries < 10; tries++) {
    const { key, identifier, secret } = generateKey(format);
    const [created] = await on.query<ApiKey>(
      `insert into grantry.api_keys (id, digest, subject, vouched, name, resource, scopes, valid_until, made_by_user)
     values ($1, $2, $3, $4, $5, $6, $7, now() + make_interval(secs => $8), $9)
     on conflict do nothing returning ${API_KEY}`,
      [identifier, digest(secret), userId, vouched, name, resource, scopes, ttl, madeByUser],
    );
    if (created) return { key, ...created };
  }
  throw new Error('Found no free identifier for an API key. Raise apiKeys.identifierLength.');
}

export function listApiKeys(
  database: Queryable,
  { userId, search, ...paging }: Paging & { userId?: string; search?: string },
): Promise<Page<ApiKey>> {
  return readPage(
    database,
    {
      select: API_KEY,
      from: 'grantry.api_keys',
      always: 'revoked_at is null',
      where: { 'subject = $': userId, [contains('id', 'subject', 'name', 'scopes')]: search },
      key: { created_at: 'timestamptz', id: 'text' },
    },
    paging,
  );
}

/** With a `userId`, another user's key is not found. */
export async function revokeApiKey(on: Queryable, id: string, userId?: string): Promise<ApiKey | undefined> {
  const [revoked] = await on.query<ApiKey>(
    `update grantry.api_keys set revoked_at = now() where ${OWNED} and revoked_at is null returning ${API_KEY}`,
    [id, userId],
  );
  return revoked;
}

/** Replaces a usable key with one of the same access and lifetime. The old one expires after `overlap` seconds. */
export async function rollApiKey(
  on: Transaction,
  format: KeyFormat,
  { id, userId, madeByUser }: { id: string; userId?: string; madeByUser: boolean },
  overlap: number,
): Promise<NewApiKey | undefined> {
  const [old] = await on.query<NewKey & { ttl: number | null }>(
    `update grantry.api_keys set valid_until = least(valid_until, now() + make_interval(secs => $3)), rolled = true
     from (select extract(epoch from valid_until - created_at)::float8 as ttl from grantry.api_keys where id = $1) as before
     where ${OWNED} and ${IS_USABLE} and not rolled returning ${API_KEY}, vouched, made_by_user as "madeByUser", ttl`,
    [id, userId, overlap],
  );
  return old && createApiKey(on, format, { ...old, madeByUser: madeByUser || old.madeByUser }, old.ttl);
}

/** Stores and counts the new keys. If some ids belong to other users, it stores nothing and returns those ids. */
export async function insertImportedKeys(
  on: Queryable,
  keys: ImportedKey[],
): Promise<{ imported: number; taken: string[] }> {
  const [result] = await on.query<{ imported: number; taken: string[] }>(
    `with given as (
       select * from jsonb_to_recordset($1::text::jsonb) as key
         (id text, hash text, "userId" text, vouched boolean, name text, resource text, scopes text[], "expiresAt" timestamptz)),
     taken as (select id from given join grantry.api_keys using (id) where subject <> "userId"),
     added as (
       insert into grantry.api_keys (id, imported_hash, subject, vouched, name, resource, scopes, valid_until)
       select * from given where not exists (select from taken) on conflict do nothing returning 1)
     select (select count(*)::int from added) as imported, array(select id from taken) as taken`,
    [JSON.stringify(keys)],
  );
  return result ?? { imported: 0, taken: [] };
}
