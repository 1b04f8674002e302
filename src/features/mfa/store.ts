// The SQL for a user's factors. Changes lock the user, so rules about the first or last factor hold under concurrency.

import { randomUUID } from 'node:crypto';
import { lockUser } from '../../core/users/locks.js';
import type { Queryable, Transaction } from '../../platform/database/database.js';
import { isoTime } from '../../platform/database/page.js';
import { deleteRecoveryCodes, replaceRecoveryCodes } from './recovery-codes.js';

export type FactorKind = 'passkey' | 'totp';

const MAX_PASSKEYS = 20;

export interface Factor {
  id: string;
  kind: FactorKind;
  /** Only a passkey has a name, and it is empty if the user gave none. */
  name: string;
  createdAt: string;
  lastUsedAt: string | null;
}

/** A factor that its user has just proved to work, and that is not stored yet. */
export interface NewFactor {
  kind: FactorKind;
  /** Stores the data of its kind. Returns false if that credential is registered already. */
  store(on: Queryable, id: string): Promise<boolean>;
}

export function listFactors(on: Queryable, subject: string): Promise<Factor[]> {
  return on.query(
    `select id, kind, coalesce(name, '') as name, ${isoTime('created_at')} as "createdAt", ${isoTime('last_used_at')} as "lastUsedAt"
     from grantry.factors left join grantry.passkeys on factor_id = id where subject = $1 order by created_at, id`,
    [subject],
  );
}

/** There is always room for an authenticator app. It replaces the old one, which the user may be unable to remove. */
export function hasRoomFor(factors: Factor[], kind: FactorKind): boolean {
  return kind === 'totp' || factors.filter((factor) => factor.kind === kind).length < MAX_PASSKEYS;
}

async function lockFactors(on: Transaction, subject: string): Promise<Factor[]> {
  await lockUser(on, subject);
  return listFactors(on, subject);
}

/** Returns undefined if nothing was added. The first factor comes with recovery codes. */
export async function addFactor(
  on: Transaction,
  subject: string,
  { kind, store }: NewFactor,
  { onlyAsFirst }: { onlyAsFirst: boolean },
): Promise<{ recoveryCodes?: string[] } | undefined> {
  const factors = await lockFactors(on, subject);
  if ((onlyAsFirst && factors.length > 0) || !hasRoomFor(factors, kind)) return undefined;
  if (kind === 'totp') await on.query("delete from grantry.factors where subject = $1 and kind = 'totp'", [subject]);
  const id = randomUUID();
  await on.query('insert into grantry.factors (id, subject, kind) values ($1, $2, $3)', [id, subject, kind]);
  if (!(await store(on, id))) return void (await on.query('delete from grantry.factors where id = $1', [id]));
  return factors.length > 0 ? {} : { recoveryCodes: await replaceRecoveryCodes(on, subject) };
}

/** `seen` is the list from which the caller judged the removal safe. Returns false if one of those is gone since. */
export async function removeFactor(on: Transaction, subject: string, id: string, seen: Factor[]): Promise<boolean> {
  const factors = await lockFactors(on, subject);
  if (!seen.every((old) => factors.some((factor) => factor.id === old.id))) return false;
  await on.query('delete from grantry.factors where id = $1 and subject = $2', [id, subject]);
  if (factors.every((factor) => factor.id === id)) await deleteRecoveryCodes(on, subject);
  return true;
}

export async function removeAllFactors(on: Transaction, subject: string): Promise<void> {
  await lockUser(on, subject);
  await on.query('delete from grantry.factors where subject = $1', [subject]);
  await deleteRecoveryCodes(on, subject);
}

/** Returns undefined for a user who has no second factor. */
export async function renewRecoveryCodes(on: Transaction, subject: string): Promise<string[] | undefined> {
  return (await lockFactors(on, subject)).length > 0 ? replaceRecoveryCodes(on, subject) : undefined;
}
