import type { Context } from 'koa';
import { findStoredUser, type StoredUser } from '../../core/users/editing.js';
import type { Services } from '../../modules/services.js';
import { signInOf } from '../login/dispatcher.js';

/** Undefined for a user whom these pages cannot change: one of another source, or the demo's. */
export async function storedUserOf({ users, database }: Services, ctx: Context): Promise<StoredUser | undefined> {
  return users.usesStore ? findStoredUser(database, signInOf(ctx).user.id) : undefined;
}
