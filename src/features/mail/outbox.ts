// Letters wait in the database until an SMTP server has taken them. They are sealed, because they hold links.

import { randomUUID } from 'node:crypto';
import type { AuditedTransaction } from '../../core/audit/transaction.js';
import type { Keyring } from '../../platform/crypto/keyring.js';
import type { Queryable } from '../../platform/database/database.js';
import type { MailMessage } from './message.js';

export interface Claimed {
  id: string;
  /** Undefined if it was sealed with a secret that this instance lacks. */
  letter?: MailMessage;
  /** This one included. */
  attempts: number;
  secondsLeft: number;
}

export async function queueMail(on: AuditedTransaction, keyring: Keyring, letter: MailMessage): Promise<void> {
  await on.query(
    "insert into grantry.outbox (id, sealed_letter, expires_at) values ($1, $2, now() + interval '5 days')",
    [randomUUID(), await keyring.seal('letter', letter)],
  );
  on.wake('mail');
}

/** Takes letters that are due. Each comes due again after `lease` seconds, so a crash loses none. */
export async function claimLetters(on: Queryable, keyring: Keyring, most: number, lease: number): Promise<Claimed[]> {
  const rows = await on.query<Omit<Claimed, 'letter'> & { sealed: string }>(
    `update grantry.outbox set due_at = now() + make_interval(secs => $2), attempts = attempts + 1
     where id = any (array(
       select id from grantry.outbox where due_at <= now() and expires_at > now()
       order by attempts, due_at limit $1 for update skip locked))
     returning id, sealed_letter as sealed, attempts, extract(epoch from expires_at - now())::float8 as "secondsLeft"`,
    [most, lease],
  );
  return Promise.all(
    rows.map(async ({ sealed, ...row }) => ({ ...row, letter: await keyring.open<MailMessage>('letter', sealed) })),
  );
}

export async function postponeLetter(on: Queryable, id: string, seconds: number): Promise<void> {
  await on.query('update grantry.outbox set due_at = now() + make_interval(secs => $2) where id = $1', [id, seconds]);
}

export async function removeLetter(on: Queryable, id: string): Promise<void> {
  await on.query('delete from grantry.outbox where id = $1', [id]);
}
