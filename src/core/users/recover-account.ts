// The one way by which an account is taken back from whoever may have been in it. All that they could have kept or
// added ends: sessions and tokens here, and API keys, linked accounts and links in mail through the modules' hooks.
//
// What may as well be the owner's stays, but opens nothing without the new password: passkeys, and an address that was
// changed lately. Removing second factors would let a mailbox get round them, so that is an operation of its own.

import { z } from 'zod';
import type { Keyring } from '../../platform/crypto/keyring.js';
import type { AuditedTransaction } from '../audit/transaction.js';
import { type HookLookup, runHooks } from '../hooks.js';
import { endSessions } from '../sessions/end-sessions.js';
import { doubtRecentAddress, setPasswordHash } from './editing.js';
import { unlock } from './lockout.js';
import { lockUser } from './locks.js';
import { linkedAccount, userView } from './lookup.js';
import type { User } from './user.js';

const recovered = z.object({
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

export const recoveredUser = userView.extend(recovered.shape);

interface Recovery {
  by: 'operator' | 'mailbox';
  password?: { hash: string; keyring: Keyring };
}

/** With a new password, the failed attempts at the old one are forgotten, and an operator's is told to the user. */
export async function recoverAccount(
  { hooks }: { hooks: HookLookup },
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
  const ended = await runHooks(hooks, 'recoverAccount', { transaction, user });
  // After the modules have closed their ways in, so that none of those can start a session that this would miss.
  await endSessions(transaction, { cause: 'user_revoked', subject: user.id });
  if (password && by === 'operator')
    await runHooks(hooks, 'accountChanged', { transaction, user, change: 'password_set' });
  return Object.assign({ revokedApiKeys: [], unlinkedAccounts: [], keptPasskeys: 0, doubtedEmail }, ...ended);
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
