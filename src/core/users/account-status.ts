// The facts about a user that the account rules need, as columns that another query can select to save a round trip.

// What the account rules need to know of a subject, as columns that another query can bring along.
import { selectIsEnrolled } from './assurance.js';
import type { Users } from './directory.js';
import { STORED_USER } from './store.js';
import { toUser, type User } from './user.js';

export interface AccountStatus {
  /** Null unless the user is in the built-in store. */
  storedUser: unknown;
  isEnrolled: boolean;
}

export function selectAccountStatus(subject: string): string {
  return `(select ${STORED_USER} from grantry.users where users.id = ${subject}) as "storedUser",
    ${selectIsEnrolled(subject)} as "isEnrolled"`;
}

/** Returns the user from the selected columns. Only an external user source needs a lookup. */
export async function userFromStatus(
  { storedUser }: AccountStatus,
  users: Users,
  subject: string,
): Promise<User | undefined> {
  if (!users.isBuiltIn) return users.find(subject);
  return storedUser ? toUser(storedUser) : undefined;
}
