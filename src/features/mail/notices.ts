// Tells users of what could mean that someone else is in their account.

import type { AccountChange } from '../../core/audit/events.js';
import type { AuditedTransaction } from '../../core/audit/transaction.js';
import type { Settings } from '../../core/settings/schema.js';
import type { User } from '../../core/users/user.js';
import type { Keyring } from '../../platform/crypto/keyring.js';
import type { Queryable } from '../../platform/database/database.js';
import type { Notice } from './message.js';
import { queueMail } from './outbox.js';
import { hasMail } from './settings.js';

/** Beside these, `email_changed` is told to the address that the account has lost. */
export const NOTICED_CHANGES: readonly AccountChange[] = [
  'password_changed',
  'password_reset',
  'passkey_added',
  'passkey_removed',
  'totp_added',
  'totp_removed',
  'recovery_codes_made',
  'recovery_code_used',
  'provider_linked',
  'provider_unlinked',
  'deleted',
];

/** Only to a verified address: another may be a stranger's. */
export async function queueNotice(
  on: AuditedTransaction,
  { settings, keyring }: { settings: Settings; keyring: Keyring },
  { id, email, emailVerified }: User,
  notice: Notice,
  language?: string,
): Promise<void> {
  if (!hasMail(settings) || !email || !emailVerified) return;
  await queueMail(on, keyring, {
    to: email,
    language: language ?? (await languageOf(on, id)),
    notice,
    at: Date.now(),
  });
}

export async function languageOf(on: Queryable, userId: string): Promise<string | undefined> {
  const sql = 'select language from grantry.mail_languages where subject = $1';
  return (await on.query<{ language: string }>(sql, [userId]))[0]?.language;
}

export async function rememberLanguage(on: Queryable, userId: string, language: string): Promise<void> {
  await on.query(
    `insert into grantry.mail_languages as old (subject, language) values ($1, $2)
     on conflict (subject) do update set language = $2 where old.language <> $2`,
    [userId, language],
  );
}
