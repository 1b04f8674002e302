// Which stored user an entry of the setting `users` is about. What each entry last said is recorded, so a user is found
// again whatever they have changed since.

import type { Queryable } from '../../platform/database/database.js';
import type { UserSettings } from '../settings/schema.js';
import { identityKey } from './user.js';

export type Declaration = Omit<UserSettings, 'password'>;

/** A stored user, with what the settings last said of them, if anything. */
export interface Candidate {
  id: string;
  email: string | null;
  username: string | null;
  declaration: Declaration | null;
  passwordHash: string | null;
  removal: 'removed' | 'disabled' | null;
}

type Named = { email?: string | null; username?: string | null };

const namesOf = ({ email, username }: Named): string[] =>
  [email, username].flatMap((name) => (name ? identityKey(name) : []));

export const sharesName = (a: Named, b: Named | null): boolean =>
  b !== null && namesOf(a).some((name) => namesOf(b).includes(name));

/** Every user who was declared, and every other who has the id or a name of one of the entries. */
export function readCandidates(on: Queryable, entries: Declaration[]): Promise<Candidate[]> {
  return on.query(
    `select id, email, username, declaration, declared.password_hash as "passwordHash", removal
     from grantry.users left join grantry.declared_users as declared on subject = id
     where id = any (array(select subject from grantry.declared_users) || $1::text[]) or email_key = any ($2) or username_key = any ($2)
     order by removal nulls first, id`,
    [entries.flatMap(({ id }) => id ?? []), entries.flatMap(namesOf)],
  );
}

/** By its id if it has one, then by the names that it had, and last by the names that users have now. */
export function findDeclared(entry: Declaration, candidates: Candidate[]): Candidate | undefined {
  const byId = ({ id, declaration }: Candidate): boolean =>
    entry.id !== undefined && [declaration?.id, id].includes(entry.id);
  return (
    candidates.find(byId) ??
    candidates.find(({ declaration }) => sharesName(entry, declaration)) ??
    candidates.find((user) => sharesName(entry, user))
  );
}

export async function isDeclared(on: Queryable, entries: Declaration[], userId: string): Promise<boolean> {
  const candidates = await readCandidates(on, entries);
  return entries.some((entry) => findDeclared(entry, candidates)?.id === userId);
}

export async function recordDeclaration(
  on: Queryable,
  userId: string,
  declaration: Declaration,
  passwordHash: string,
): Promise<void> {
  await on.query(
    `insert into grantry.declared_users (subject, declaration, password_hash) values ($1, $2, $3)
     on conflict (subject) do update set declaration = $2, password_hash = $3, removal = null`,
    [userId, declaration, passwordHash],
  );
}
