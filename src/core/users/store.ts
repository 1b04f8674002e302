// The built-in user source, which reads the table grantry.users.

import { checksWhole, verifyForeignHash } from '../../platform/crypto/foreign-hash.js';
import { hashPassword, verifyPassword } from '../../platform/crypto/password.js';
import type { Queryable } from '../../platform/database/database.js';
import { selectIsEnrolled } from './assurance.js';
import type { Users } from './directory.js';
import { type CheckedUser, identityKey, toUser, type User, type UserSource } from './user.js';

/** A row of grantry.users, named `users`, as a `User`. */
export const STORED_USER = `jsonb_build_object('id', users.id, 'email', users.email, 'emailVerified', users.email_verified,
  'username', users.username, 'name', users.name, 'roles', users.roles, 'details', users.details, 'active', users.active)`;

interface Row {
  user: unknown;
  password_hash: string | null;
  password_imported: boolean;
  password_version: number;
}

export function createUserStore(database: Queryable): UserSource {
  async function rowOf(identity: string): Promise<Row | undefined> {
    const [row] = await database.query<Row>(
      `select ${STORED_USER} as "user", password_hash, password_imported, password_version
       from grantry.users where $1 in (email_key, username_key)
       order by email_key is not distinct from $1 desc limit 1`,
      [identityKey(identity)],
    );
    return row;
  }

  async function matchesImported(id: string, hash: string, password: string): Promise<boolean> {
    // The new hash is computed either way, so that the response time does not reveal an account with a fast imported
    // hash.
    const [matches, upgraded] = await Promise.all([verifyForeignHash(hash, password), hashPassword(password)]);
    // If the old scheme checks only a prefix, as bcrypt does, the rest may have a typo, so the hash is not upgraded.
    if (matches && checksWhole(hash, password)) {
      await database.query(
        'update grantry.users set password_hash = $3, password_imported = false where id = $1 and password_hash = $2',
        [id, hash, upgraded],
      );
    }
    return matches;
  }

  return {
    async find(id): Promise<User | undefined> {
      const [row] = await database.query<{ user: unknown }>(
        `select ${STORED_USER} as "user" from grantry.users where id = $1`,
        [id],
      );
      return row && toUser(row.user);
    },

    async findByIdentity(identity): Promise<User | undefined> {
      const row = await rowOf(identity);
      return row && toUser(row.user);
    },

    async checkPassword(identity, password): Promise<CheckedUser | undefined> {
      const row = await rowOf(identity);
      const user = row && { ...toUser(row.user), passwordVersion: row.password_version };
      const matches =
        user && row.password_imported && row.password_hash
          ? await matchesImported(user.id, row.password_hash, password)
          : await verifyPassword(row?.password_hash, password);
      return matches ? user : undefined;
    },
  };
}

/** What the account rules need to know of a user. Another query can select these columns to save a round trip. */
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
