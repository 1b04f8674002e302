// The one way by which an account is taken back from whoever may have been in it. All that they could have kept or
// added ends: sessions, tokens, the API keys that were made there, linked accounts and links in mail.
//
// What may as well be the owner's stays, but opens nothing without the new password: passkeys, and an address that was
// changed lately. Removing second factors would let a mailbox get round them, so that is an operation of its own.

import { z } from 'zod';
import { revokeApiKeys } from '../../features/api-keys/store.js';
import { linkedAccount, unlinkAddedAccounts } from '../../features/federation/linked-accounts.js';
import { voidLinks } from '../../features/mail/links.js';
import { demotePasskeys } from '../../features/mfa/passkeys.js';
import type { Keyring } from '../../platform/crypto/keyring.js';
import type { AuditedTransaction } from '../audit/transaction.js';
import { endSessions } from '../sessions/end-sessions.js';
import { doubtRecentAddress, setPasswordHash } from './editing.js';
import { unlock } from './lockout.js';
import { lockUser } from './locks.js';
import type { User } from './user.js';

export const recovered = z.object({
  revokedApiKeys: z.array(z.string()).describe('The ids of the keys that the user had made, which have ended'),
  unlinkedAccounts: z.array(linkedAccount).describe('Those that had been linked to the account, and no longer are'),
  keptPasskeys: z
    .number()
    .describe('How many stay. Each signs in alone again once it has been used after the new password'),
  doubtedEmail: z
    .string()
    .optional()
    .describe('An address that was changed in the account lately. It gets no reset link until it is verified again'),
});
export type Recovered = z.output<typeof recovered>;

interface Recovery {
  by: 'operator' | 'mailbox';
  password?: { hash: string; keyring: Keyring };
}

/** With a new password, the failed attempts at the old one are forgotten. The caller tells the user. */
export async function recoverAccount(
  transaction: AuditedTransaction,
  user: User,
  { by, password }: Recovery,
): Promise<Recovered> {
  await lockUser(transaction, user.id);
  if (password) {
    await setPasswordHash(transaction, user.id, password.hash);
    await unlock(transaction, password.keyring, user);
  }
  const doubtedEmail = by === 'operator' ? await doubtRecentAddress(transaction, user.id) : undefined;
  const keptPasskeys = await demotePasskeys(transaction, user.id);
  const links = await unlinkAddedAccounts(transaction, user.id);
  // After the ways in, so that none of them can start a session that this would miss.
  await endSessions(transaction, { cause: 'user_revoked', subject: user.id });
  await voidLinks(transaction, user.id);
  const keys = await revokeApiKeys(transaction, user.id, { onlySelfMade: true });

  const entry = { outcome: 'done', via: 'recovery', userId: user.id } as const;
  for (const { id, name } of keys) transaction.log({ ...entry, action: 'api-keys revoke', details: { id, name } });
  for (const { issuer, sub } of links) transaction.log({ ...entry, action: 'users unlink', details: { issuer, sub } });
  return { revokedApiKeys: keys.map(({ id }) => id), unlinkedAccounts: links, keptPasskeys, doubtedEmail };
}

/** For an operator. Empty if there was nothing to end. */
export function describeRecovery({ revokedApiKeys, unlinkedAccounts, keptPasskeys, doubtedEmail }: Recovered): string {
  const links = unlinkedAccounts.map(({ label, issuer }) => `${label} at ${issuer}`);
  return [
    revokedApiKeys.length > 0 && `API keys revoked: ${revokedApiKeys.join(', ')}.`,
    links.length > 0 && `Accounts unlinked: ${links.join(', ')}.`,
    keptPasskeys > 0 && `Passkeys that now need the new password first: ${keptPasskeys}.`,
    doubtedEmail &&
      `The address was changed to ${doubtedEmail} lately, and gets no reset link until it is verified again. Check that it is theirs.`,
  ]
    .filter(Boolean)
    .join(' ');
}
