// Changes to the built-in store.
import { ADMIN_ROLE } from '../config/admin-scopes.js';
import { hashPassword } from '../crypto/password.js';
import type { Database, Queryable } from '../db/database.js';
import { contains, isoTime, type Page, type Paging, readPage } from '../db/page.js';
import { conflict, Refusal } from '../http/refusal.js';
import { STORED_USER } from './store.js';
import { identityKey, toUser, type User } from './user.js';

export interface StoredUser extends User {
  createdAt: string;
  hasPassword: boolean;
}

type Row = Omit<StoredUser, keyof User> & { user: unknown };

const ROW = `${STORED_USER} as "user", ${isoTime('created_at')} as "createdAt", password_hash is not null as "hasPassword"`;
const IS_ADMIN = `active and '${ADMIN_ROLE}' = any (roles)`;

const fromRow = ({ user, ...rest }: Row): StoredUser => ({ ...toUser(user), ...rest });

export async function findStoredUser(database: Queryable, id: string): Promise<StoredUser | undefined> {
  const [row] = await database.query<Row>(`select ${ROW} from grantry.users where id = $1`, [id]);
  return row && fromRow(row);
}

export async function listUsers(
  database: Queryable,
  { search, role, ...paging }: Paging & { search?: string; role?: string },
): Promise<Page<StoredUser>> {
  const text = search && identityKey(search);
  // A piece of text has no index, so a whole address is looked for first.
  const isAddress =
    text?.includes('@') && (await database.query('select from grantry.users where email_key = $1', [text])).length > 0;
  const where = {
    [isAddress ? 'email_key = $' : contains('id', 'email_key', 'username_key', 'name')]: text,
    'roles @> array[$::text]': role,
  };
  const key = { 'coalesce(email_key, username_key)': 'text', id: 'text' } as const;
  const { items, next } = await readPage<Row>(database, { select: ROW, from: 'grantry.users', where, key }, paging);
  return { items: items.map(fromRow), next };
}

/** The values from $1 on, in the order of `COLUMNS`. */
function valuesOf(user: User): unknown[] {
  const { id, email, username, emailVerified = false, name, roles = [], details = {}, active = true } = user;
  const keys = [email, username].map((identity) => identity && identityKey(identity));
  return [id, ...keys, email, username, emailVerified, name, [...new Set(roles)], details, active];
}

const COLUMNS = 'id, email_key, username_key, email, username, email_verified, name, roles, details, active';
const PLACES = '$1, $2, $3, $4, $5, $6, $7, $8, $9, $10';

/** Changes take turns, so that no two can take one name, or each remove one of the last two admins. */
export function lockUsers(transaction: Queryable): Promise<unknown> {
  return transaction.query("select pg_advisory_xact_lock(hashtext('grantry users'))");
}

/** One user's username must not be another's email, since both are typed into one field. */
async function requireFreeNames(on: Queryable, { id, email, username }: User): Promise<void> {
  for (const [field, name] of Object.entries({ email, username })) {
    const sql = 'select from grantry.users where $1 in (email_key, username_key) and id <> $2';
    if (name && (await on.query(sql, [identityKey(name), id])).length > 0) {
      throw conflict(`Another user already signs in as ${name}. Choose another, or edit that user.`, field);
    }
  }
}

export async function insertUser(database: Database, user: User, password?: string): Promise<void> {
  const hash = password && (await hashPassword(password));
  await database.transaction(async (transaction) => {
    await lockUsers(transaction);
    await requireFreeNames(transaction, user);
    const rows = await transaction.query(
      `insert into grantry.users (${COLUMNS}, password_hash) values (${PLACES}, $11) on conflict do nothing returning 1`,
      [...valuesOf(user), hash],
    );
    if (rows.length === 0) throw conflict(`A user with the id ${user.id} exists already. Leave the id out.`, 'id');
  });
}

/** `edit` returns the user as they shall be, or null to delete them. False if there is no such user. */
export function editUser(database: Database, id: string, edit: (old: User) => User | null): Promise<boolean> {
  return database.transaction(async (transaction) => {
    await lockUsers(transaction);
    const old = await findStoredUser(transaction, id);
    if (!old) return false;
    const user = edit(old);

    const isAdmin = (each: User | null): boolean => Boolean(each?.active && each.roles?.includes(ADMIN_ROLE));
    if (isAdmin(old) && !isAdmin(user)) {
      const others = await transaction.query(`select from grantry.users where ${IS_ADMIN} and id <> $1 limit 1`, [id]);
      if (others.length === 0) {
        throw new Refusal(409, 'last_admin', `This is the last admin. Give another user the role ${ADMIN_ROLE} first.`);
      }
    }
    if (user) {
      await requireFreeNames(transaction, user);
      await transaction.query(`update grantry.users set (${COLUMNS}) = (${PLACES}) where id = $1`, valuesOf(user));
    } else {
      // Triggers revoke the user's grants, and delete their sign-ins and consents.
      await transaction.query('delete from grantry.users where id = $1', [id]);
      await transaction.query('delete from grantry.api_keys where subject = $1', [id]);
    }
    return true;
  });
}

export async function setPassword(database: Queryable, id: string, password: string): Promise<void> {
  await database.query('update grantry.users set password_hash = $2, password_imported = false where id = $1', [
    id,
    await hashPassword(password),
  ]);
}
