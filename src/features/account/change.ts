// How users change their own accounts. Each change commits with its entry in the audit log and its notice by mail, and
// only while the session that asked for it still holds.

import type { Context } from 'koa';
import type { AccountChange } from '../../core/audit/events.js';
import type { AuditedTransaction } from '../../core/audit/transaction.js';
import type { Actor } from '../../core/operations/actor.js';
import { accountActor } from '../../core/operations/actor.js';
import { lockUser } from '../../core/users/locks.js';
import type { User } from '../../core/users/user.js';
import type { Services } from '../../modules/services.js';
import type { Transaction } from '../../platform/database/database.js';
import { addressOf } from '../../platform/http/address.js';
import { confirmSignIn, signInOf } from '../login/dispatcher.js';
import { NOTICED_CHANGES, queueNotice } from '../mail/notices.js';

/** The user's lock keeps a sign-out from slipping in between this check and the change. */
async function holdSession(services: Services, ctx: Context, transaction: Transaction): Promise<void> {
  await lockUser(transaction, signInOf(ctx).user.id);
  await confirmSignIn(services, ctx, transaction);
}

/** For a change that is an operation. */
export function actorOf(services: Services, ctx: Context): Actor {
  const confirm = (transaction: Transaction): Promise<void> => holdSession(services, ctx, transaction);
  return { ...accountActor(signInOf(ctx).user, addressOf(ctx)), confirm };
}

/** For any other. `work` calls `announce` if it has changed something. */
export function changeAccount<Result>(
  services: Services,
  ctx: Context,
  work: (transaction: AuditedTransaction, announce: (change: AccountChange) => Promise<void>) => Promise<Result>,
): Promise<Result> {
  return services.atomically(async (transaction) => {
    await holdSession(services, ctx, transaction);
    return work(transaction, (change) => announceChange(services, ctx, transaction, signInOf(ctx).user, change));
  });
}

/** For the audit log, the user's own list of activity, and a notice by mail. */
export async function announceChange(
  { settings, web, translator }: Services,
  ctx: Context,
  transaction: AuditedTransaction,
  user: User,
  change: AccountChange,
): Promise<void> {
  transaction.record('account.changed', { userId: user.id, change, address: addressOf(ctx) });
  if (!NOTICED_CHANGES.includes(change)) return;
  // A deleted user's language has gone with them.
  const language = change === 'deleted' ? translator(ctx).locale : undefined;
  await queueNotice(transaction, { settings, keyring: web.keyring }, user, change, language);
}
