// A link proves that someone reads a mailbox. A trigger revokes a user's links when their password or address changes.

import type { AuditedTransaction } from '../../core/audit/transaction.js';
import { lockUser } from '../../core/users/locks.js';
import { digest } from '../../platform/crypto/digest.js';
import type { Keyring } from '../../platform/crypto/keyring.js';
import { randomToken } from '../../platform/crypto/random.js';
import type { Queryable, Transaction } from '../../platform/database/database.js';
import { LINKS, type LinkKind, queueMail } from './message.js';

export interface Link {
  kind: LinkKind;
  /** The email address that the link is sent to. */
  to: string;
  userId?: string;
  /** Where the user was going, as a `ReturnTo`. */
  journey?: Record<string, string>;
}

export interface FoundLink extends Link {
  token: string;
  isUsable: boolean;
}

const USABLE_UNTIL = 'now() + make_interval(secs => $2)';
const KEPT_UNTIL = `${USABLE_UNTIL} + interval '7 days'`;

/** A decoy takes the same work but is revoked from the start, so timing does not reveal whether an account exists. */
export async function queueLink(
  transaction: AuditedTransaction,
  keyring: Keyring,
  link: Link,
  { language, isDecoy = false }: { language?: string; isDecoy?: boolean },
): Promise<void> {
  const token = randomToken();
  await transaction.query(
    `insert into grantry.mail_links (digest, usable_until, expires_at, subject, sealed_data)
     values ($1, case when not $5 then ${USABLE_UNTIL} end, case when $5 then now() else ${KEPT_UNTIL} end, $3, $4)`,
    [digest(token), LINKS[link.kind].ttl, link.userId, await keyring.seal('link', link), isDecoy],
  );
  // The job drops a message whose link is revoked.
  await queueMail(transaction, keyring, { to: link.to, language, link: link.kind, token });
}

/** Restarts a link's lifetime as its mail is sent, so an outage does not use it up. Returns false if it is revoked. */
export async function renewLink(on: Queryable, kind: LinkKind, token: string): Promise<boolean> {
  const rows = await on.query(
    `update grantry.mail_links set usable_until = ${USABLE_UNTIL}, expires_at = ${KEPT_UNTIL}
     where digest = $1 and usable_until is not null returning 1`,
    [digest(token), LINKS[kind].ttl],
  );
  return rows.length > 0;
}

export async function findLink(on: Queryable, keyring: Keyring, token: string): Promise<FoundLink | undefined> {
  const [row] = await on.query<{ sealed: string; isUsable: boolean }>(
    `select sealed_data as sealed, (usable_until > now()) is true as "isUsable" from grantry.mail_links where digest = $1`,
    [digest(token)],
  );
  const link = row && (await keyring.open<Link>('link', row.sealed));
  return link && { ...link, token, isUsable: row.isUsable };
}

/** Returns true for exactly one caller, which must act on the link in the same transaction. */
export async function useLink(transaction: Transaction, link: FoundLink): Promise<boolean> {
  // The user is locked before the link, in the trigger's order, or the two could deadlock.
  if (link.userId) await lockUser(transaction, link.userId);
  await transaction.query('select from grantry.users where id = $1 for update', [link.userId]);
  const used = await transaction.query(
    'update grantry.mail_links set usable_until = null where digest = $1 and usable_until > now() returning 1',
    [digest(link.token)],
  );
  return used.length > 0;
}

export async function revokeLinks(on: Queryable, userId: string): Promise<void> {
  await on.query('update grantry.mail_links set usable_until = null where subject = $1', [userId]);
}
