import type { Context } from 'koa';
import { findStoredUser, type StoredUser } from '../../users/editing.js';
import type { Services } from '../services.js';
import { signInOf } from '../sign-in/dispatcher.js';

/** Undefined for a user whom these pages cannot change: one of another source, or the demo's. */
export async function storedUserOf({ users, database }: Services, ctx: Context): Promise<StoredUser | undefined> {
  return users.usesStore ? findStoredUser(database, signInOf(ctx).user.id) : undefined;
}
