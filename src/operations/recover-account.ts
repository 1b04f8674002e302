// The one way by which an account is taken back from whoever may have been in it. All that they could have kept or
// added ends: sessions, tokens, the API keys that were made there, linked accounts and links in mail.
//
// Second factors stay unless the caller removes them, or a mailbox would be enough to get round them.

import { z } from 'zod';
import { revokeApiKeys } from '../api-keys/store.js';
import type { AuditedTransaction } from '../audit/transaction.js';
import type { Keyring } from '../crypto/keyring.js';
import { lockUser } from '../db/user-locks.js';
import { voidLinks } from '../mail/links.js';
import { endSessions } from '../tokens/end-sessions.js';
import { setPasswordHash } from '../users/editing.js';
import { linkedAccount, unlinkAddedAccounts } from '../users/linked-accounts.js';
import { unlock } from '../users/lockout.js';
import type { User } from '../users/user.js';

export const recovered = z.object({
  revokedApiKeys: z.array(z.string()).describe('The ids of the keys that the user had made, which have ended'),
  unlinkedAccounts: z.array(linkedAccount).describe('Those that had been linked to the account, and no longer are'),
});
export type Recovered = z.output<typeof recovered>;

/** With a new password, the failed attempts at the old one are forgotten. The caller tells the user. */
export async function recoverAccount(
  transaction: AuditedTransaction,
  user: User,
  password?: { hash: string; keyring: Keyring },
): Promise<Recovered> {
  await lockUser(transaction, user.id);
  if (password) {
    await setPasswordHash(transaction, user.id, password.hash);
    await unlock(transaction, password.keyring, user);
  }
  await endSessions(transaction, { cause: 'user_revoked', subject: user.id });
  await voidLinks(transaction, user.id);
  const keys = await revokeApiKeys(transaction, user.id, { onlySelfMade: true });
  const links = await unlinkAddedAccounts(transaction, user.id);

  const entry = { outcome: 'done', via: 'recovery', userId: user.id } as const;
  for (const { id, name } of keys) transaction.log({ ...entry, action: 'api-keys revoke', details: { id, name } });
  for (const { issuer, sub } of links) transaction.log({ ...entry, action: 'users unlink', details: { issuer, sub } });
  return { revokedApiKeys: keys.map(({ id }) => id), unlinkedAccounts: links };
}

/** For an operator. Empty if there was nothing to end. */
export function describeRecovery({ revokedApiKeys, unlinkedAccounts }: Recovered): string {
  const links = unlinkedAccounts.map(({ label, issuer }) => `${label} at ${issuer}`);
  const ended = Object.entries({ 'API keys revoked': revokedApiKeys, 'Accounts unlinked': links });
  return ended.flatMap(([what, items]) => (items.length > 0 ? `${what}: ${items.join(', ')}.` : [])).join(' ');
}
