import { hasSignIn } from '../../core/sessions/sign-ins.js';
import { lockUser } from '../../core/users/locks.js';
import type { Queryable, Transaction } from '../../platform/database/database.js';
import type { NewFactor } from './store.js';

export const TRANSPORTS = ['ble', 'cable', 'hybrid', 'internal', 'nfc', 'smart-card', 'usb'] as const;

/** Binary values are in base64url. */
export interface Passkey {
  credentialId: string;
  publicKey: string;
  userHandle: string;
  signCount: number;
  transports: (typeof TRANSPORTS)[number][];
}

interface StoredPasskey extends Passkey {
  id: string;
  subject: string;
  /** A recovery sets this to false until the passkey is used after the new password, which an intruder lacks. */
  standsAlone: boolean;
}

const SELECT = `select id, subject, credential_id as "credentialId", public_key as "publicKey", user_handle as "userHandle",
  sign_count::float8 as "signCount", transports, stands_alone as "standsAlone" from grantry.factors join grantry.passkeys on factor_id = id`;

export function passkeysOf(on: Queryable, subject: string): Promise<StoredPasskey[]> {
  return on.query(`${SELECT} where subject = $1 order by created_at`, [subject]);
}

export async function findPasskey(on: Queryable, credentialId: string): Promise<StoredPasskey | undefined> {
  return (await on.query<StoredPasskey>(`${SELECT} where credential_id = $1`, [credentialId]))[0];
}

export const MAX_NAME_LENGTH = 60;

const cleanName = (name: string): string =>
  [...name.replace(/[\s\p{Cc}]+/gu, ' ').trim()].slice(0, MAX_NAME_LENGTH).join('');

export function newPasskey(passkey: Passkey, name: string): NewFactor {
  const { credentialId, publicKey, userHandle, signCount, transports } = passkey;
  return {
    kind: 'passkey',
    async store(on, id): Promise<boolean> {
      const added = await on.query(
        'insert into grantry.passkeys values ($1, $2, $3, $4, $5, $6, $7) on conflict do nothing returning 1',
        [id, cleanName(name), credentialId, publicKey, userHandle, signCount, transports],
      );
      return added.length > 0;
    },
  };
}

export async function renamePasskey(on: Queryable, id: string, name: string): Promise<void> {
  await on.query('update grantry.passkeys set name = $2 where factor_id = $1', [id, cleanName(name)]);
}

/** Returns false if the signature counter has not risen, which reveals a clone. A synced passkey always reports 0. */
export async function countUse(on: Queryable, id: string, signCount: number): Promise<boolean> {
  // The factor's row is locked first, in the same order as in a removal, to avoid a deadlock.
  const counted = await on.query(
    `with used as (update grantry.factors set last_used_at = now() where id = $1 returning id)
     update grantry.passkeys set sign_count = $2
     where factor_id = (select id from used) and (sign_count < $2 or sign_count = 0) returning 1`,
    [id, signCount],
  );
  return counted.length > 0;
}

/** Lets a passkey sign in alone again after it has completed `signIn`, unless a recovery has ended that sign-in. */
export async function promotePasskey(on: Transaction, { id, subject }: StoredPasskey, signIn: string): Promise<void> {
  await lockUser(on, subject);
  if (await hasSignIn(on, signIn))
    await on.query('update grantry.passkeys set stands_alone = true where factor_id = $1', [id]);
}

/** Makes the user's passkeys second factors only, and returns how many there are. */
export async function demotePasskeys(on: Queryable, subject: string): Promise<number> {
  const sql = `update grantry.passkeys set stands_alone = false
    where factor_id in (select id from grantry.factors where subject = $1) returning 1`;
  return (await on.query(sql, [subject])).length;
}
