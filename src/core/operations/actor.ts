// Who is acting, and what they may do. This is the only place that grants access to an operation.

import type { Transaction } from '../../platform/database/database.js';
import { ADMIN_READ, ADMIN_ROLE, ADMIN_WRITE } from '../resources/admin-scopes.js';
import { loginNameOf, type User } from '../users/user.js';
import type { Access } from './operation.js';

export interface Actor {
  via: 'api' | 'console' | 'cli' | 'app' | 'account';
  /** The name under which the audit log records the actor. */
  name?: string;
  address?: string;
  /** The user, if they are acting on their own account. */
  userId?: string;
  may: readonly Access[];
  /** Runs in the transaction of a change, and throws if the session that asked for it has ended meanwhile. */
  confirm?(transaction: Transaction): Promise<void>;
}

const EVERYTHING = ['read', 'write'] as const;

const isAdmin = (user: User | undefined): boolean =>
  user?.active !== false && Boolean(user?.roles?.includes(ADMIN_ROLE));

/** An embedding app or a command may do everything, because it has direct access to the database anyway. */
export function ownerActor(via: 'cli' | 'app', name?: string): Actor {
  return { via, name, may: EVERYTHING };
}

export function userActor(via: 'console' | 'cli', user: User, address?: string): Actor {
  return { via, name: loginNameOf(user), address, may: isAdmin(user) ? EVERYTHING : [] };
}

/** A user at /account. The page chooses the operation, and must confine its input to what the user owns. */
export function accountActor(user: User, address: string): Actor {
  return { via: 'account', name: loginNameOf(user), address, userId: user.id, may: EVERYTHING };
}

/** `scopes` are those of the token that its client still has. The token's user, if any, must still be an admin. */
export function tokenActor(
  token: { clientId: string; scopes: readonly string[]; user?: User },
  address?: string,
): Actor {
  const { clientId, scopes, user } = token;
  const byScope = scopes.includes(ADMIN_WRITE) ? EVERYTHING : scopes.includes(ADMIN_READ) ? (['read'] as const) : [];
  const name = user ? `${loginNameOf(user)} through ${clientId}` : clientId;
  return { via: 'api', name, address, may: user && !isAdmin(user) ? [] : byScope };
}
