// A letter names what is to be said. The server that sends it finds the words, so a command needs no pages.

import type { AccountChange } from '../../core/audit/events.js';
import type { AuditedTransaction } from '../../core/audit/transaction.js';
import type { Keyring } from '../../platform/crypto/keyring.js';

const HOUR = 3600;

/** Each kind of link: for how many seconds it works, and the route of its page. */
export const LINKS = {
  reset: { ttl: HOUR, route: 'mail.choosePassword' },
  /** A reset, for someone who tried to sign up and has an account. */
  reminder: { ttl: HOUR, route: 'mail.choosePassword' },
  invitation: { ttl: 7 * 24 * HOUR, route: 'mail.choosePassword' },
  signUp: { ttl: 24 * HOUR, route: 'mail.choosePassword' },
  verification: { ttl: 24 * HOUR, route: 'mail.confirmAddress' },
  newAddress: { ttl: HOUR, route: 'mail.confirmAddress' },
} as const;

export type LinkKind = keyof typeof LINKS;

/** `password_set` is an operator's doing. */
export type Notice = AccountChange | 'password_set';

/** It has no room for text that anyone typed. */
export type MailMessage = { to: string; language?: string } & (
  | { link: LinkKind; token: string }
  | { notice: Notice; at: number }
);

export const MAIL_JOB = 'mail.send';

/** A message waits in the job queue until an SMTP server has taken it. It is sealed there, because it can hold a link. */
export async function queueMail(on: AuditedTransaction, keyring: Keyring, message: MailMessage): Promise<void> {
  await on.enqueue(MAIL_JOB, await keyring.seal('letter', message), { ttl: 5 * 86_400 });
}
