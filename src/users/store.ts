// The built-in user source: the table grantry.users.
import { randomUUID } from 'node:crypto';
import type { UserSettings } from '../config/schema.js';
import { verifyForeignHash } from '../crypto/foreign-hash.js';
import { hashPassword, verifyPassword } from '../crypto/password.js';
import type { Queryable } from '../db/database.js';
import { identityKey, toUser, type User, type UserSource } from './user.js';

/** A row of grantry.users, named `users`, as a `User`. */
export const STORED_USER = `jsonb_build_object('id', users.id, 'email', users.email, 'emailVerified', users.email_verified,
  'username', users.username, 'name', users.name, 'roles', users.roles, 'details', users.details, 'active', users.active)`;

interface Row {
  user: unknown;
  password_hash: string | null;
  password_imported: boolean;
}

export function createUserStore(database: Queryable): UserSource {
  async function rowOf(identity: string): Promise<Row | undefined> {
    const [row] = await database.query<Row>(
      `select ${STORED_USER} as "user", password_hash, password_imported from grantry.users where $1 in (email_key, username_key)
       order by email_key is not distinct from $1 desc limit 1`,
      [identityKey(identity)],
    );
    return row;
  }

  async function checkImported(user: User, hash: string, password: string): Promise<User | undefined> {
    // The new hash is made either way, so that a quick scheme does not give the account away.
    const [matches, upgraded] = await Promise.all([verifyForeignHash(hash, password), hashPassword(password)]);
    if (!matches) return undefined;
    await database.query(
      'update grantry.users set password_hash = $3, password_imported = false where id = $1 and password_hash = $2',
      [user.id, hash, upgraded],
    );
    return user;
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

    async checkPassword(identity, password): Promise<User | undefined> {
      const row = await rowOf(identity);
      if (row?.password_imported && row.password_hash)
        return checkImported(toUser(row.user), row.password_hash, password);
      return (await verifyPassword(row?.password_hash, password)) ? toUser(row?.user) : undefined;
    },
  };
}

/** Creates the users of the settings that are missing. One who exists is never overwritten. */
export async function declareUsers(database: Queryable, users: UserSettings[]): Promise<void> {
  for (const user of users) {
    const keys = [user.id ?? randomUUID(), ...[user.email, user.username].map((name) => name && identityKey(name))];
    // The look-up only saves a hash at each start. The insert decides.
    const found = await database.query(
      'select from grantry.users where id = $1 or email_key = $2 or username_key = $3',
      keys,
    );
    if (found.length > 0) continue;
    const { email, username, emailVerified, name, password, roles, details } = user;
    await database.query(
      `insert into grantry.users
         (id, email_key, username_key, email, username, email_verified, name, password_hash, roles, details)
       values ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10) on conflict do nothing`,
      [...keys, email, username, emailVerified, name, await hashPassword(password), roles, details],
    );
  }
}
