// A link proves that someone reads a mailbox. A trigger revokes a user's links when their password or address changes.

import type { AuditedTransaction } from '../../core/audit/transaction.js';
import { MAIL_TTL } from '../../core/users/invitation.js';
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

/** SQL for the `InvitationState` of a row of grantry.mail_links. `queuedAt` is SQL for when its mail was queued. */
export const linkState = (queuedAt: string): string => `case
  when delivery = 'bounced' or delivery <> 'sent' and ${queuedAt} < now() - interval '${MAIL_TTL} seconds' then 'bounced'
  when usable_until > now() then delivery else 'expired' end`;

interface LinkOptions {
  language?: string;
  /** A decoy takes the same work but is revoked from the start, so timing does not reveal whether an account exists. */
  isDecoy?: boolean;
  /** The name of the organization that the link invites to. */
  organization?: string;
}

/** Returns the digest under which the link is stored. */
export async function queueLink(
  transaction: AuditedTransaction,
  keyring: Keyring,
  link: Link,
  { language, isDecoy = false, organization }: LinkOptions,
): Promise<string> {
  const token = randomToken();
  // An invitation's language is the operator's choice for this person, so it holds for the page too.
  const journey = link.kind === 'invitation' && language ? { ...link.journey, ui_locales: language } : link.journey;
  await transaction.query(
    `insert into grantry.mail_links (digest, usable_until, expires_at, subject, sealed_data)
     values ($1, case when not $5 then ${USABLE_UNTIL} end, case when $5 then now() else ${KEPT_UNTIL} end, $3, $4)`,
    [digest(token), LINKS[link.kind].ttl, link.userId, await keyring.seal('link', { ...link, journey }), isDecoy],
  );
  // The job drops a message whose link is revoked.
  await queueMail(transaction, keyring, { to: link.to, language, link: link.kind, token, organization });
  return digest(token);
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

/** The addresses of a user's links of one kind that still work. The newest comes first. */
export async function pendingAddresses(
  on: Queryable,
  keyring: Keyring,
  userId: string,
  kind: LinkKind,
): Promise<string[]> {
  const rows = await on.query<{ sealed: string }>(
    `select sealed_data as sealed from grantry.mail_links where subject = $1 and usable_until > now()
     order by usable_until desc limit 20`,
    [userId],
  );
  const links = await Promise.all(rows.map(({ sealed }) => keyring.open<Link>('link', sealed)));
  return [...new Set(links.flatMap((link) => (link?.kind === kind ? link.to : [])))];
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
