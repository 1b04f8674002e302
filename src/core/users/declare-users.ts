// Brings the built-in store in line with the setting `users`. Only what an entry says differently from the last time is
// applied, so what a user or an admin has changed since is kept. A user whose entry is gone is disabled.

import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Keyring } from '../../platform/crypto/keyring.js';
import { hashPassword, verifyPassword } from '../../platform/crypto/password.js';
import { lockForSetup, type Queryable, type Transaction } from '../../platform/database/database.js';
import { conflict, Refusal } from '../../platform/http/refusal.js';
import { SetupError } from '../../platform/settings/setup-error.js';
import type { Atomically, AuditedTransaction } from '../audit/transaction.js';
import type { HookLookup } from '../hooks.js';
import { endSessions } from '../sessions/end-sessions.js';
import type { Settings, UserSettings } from '../settings/schema.js';
import {
  type Candidate,
  type Declaration,
  findDeclared,
  readCandidates,
  recordDeclaration,
  sharesName,
} from './declarations.js';
import { editUser, findStoredUser, insertUser } from './editing.js';
import { lockUser, lockUsers } from './locks.js';
import { recoverAccount } from './recover-account.js';
import type { User } from './user.js';

const FIELDS = ['email', 'emailVerified', 'username', 'name', 'roles', 'details'] as const;

interface Deps {
  settings: Settings;
  database: Queryable;
  atomically: Atomically;
  keyring: Keyring;
  hooks: HookLookup;
}

/** For a command, whose settings may not be the server's, and so change nobody. */
export async function createMissingUsers({ settings, database, atomically }: Omit<Deps, 'keyring'>): Promise<void> {
  const isMissing = (entry: UserSettings, candidates: Candidate[]): boolean => !findDeclared(entry, candidates);
  const known = await readCandidates(database, settings.users);
  for (const entry of settings.users.filter((each) => isMissing(each, known))) {
    await atomically(async (transaction) => {
      await lockForSetup(transaction);
      if (isMissing(entry, await readCandidates(transaction, [entry]))) await create(transaction, entry);
    }).catch((error) => {
      // A server's start reports it, and the command may be what mends it.
      if (!(error instanceof Refusal)) throw error;
    });
  }
}

/** For a server that starts, in a transaction that holds the lock for set-up. */
export async function declareUsers(transaction: AuditedTransaction, deps: Deps): Promise<void> {
  const { users: entries } = deps.settings;
  const candidates = await readCandidates(transaction, entries);
  await lockUser(transaction, ...candidates.map(({ id }) => id));
  const isUnrecorded = (await transaction.query('select from grantry.changes where has_unrecorded_users')).length > 0;
  const found = entries.map((entry) => findDeclared(entry, candidates));

  for (const user of candidates.filter((each) => each.declaration && !each.removal && !found.includes(each)))
    await disable(transaction, user.id);

  for (const [index, entry] of entries.entries()) {
    const user = found[index];
    try {
      if (!user) await create(transaction, entry);
      else if (isUnrecorded && !user.declaration) await adopt(transaction, user, entry);
      else {
        const first = found.indexOf(user);
        if (first < index) throw conflict(`It is about the same user as users[${first}]. Keep one of the two.`);
        await update(deps, transaction, user, entry);
      }
    } catch (error) {
      throw error instanceof Refusal ? new SetupError(`users[${index}] cannot be applied. ${error.message}`) : error;
    }
  }
  if (isUnrecorded) await transaction.query('update grantry.changes set has_unrecorded_users = false');
}

async function create(transaction: Transaction, { password, ...declaration }: UserSettings): Promise<void> {
  const [id, hash] = [declaration.id ?? randomUUID(), await hashPassword(password)];
  await lockUsers({ query: transaction.slowQuery });
  await insertUser(transaction, { ...declaration, id }, hash);
  await recordDeclaration(transaction, id, declaration, hash);
}

/** Where the user differs from the entry, nobody knows which of the two has changed. So the user stays as they are. */
async function adopt(
  transaction: Transaction,
  { id }: Candidate,
  { password, ...declaration }: UserSettings,
): Promise<void> {
  await recordDeclaration(transaction, id, declaration, await hashPassword(password));
}

/** An entry must not hand one person's account, with its consents and second factors, to another. */
function requireSamePerson(entry: Declaration, user: Candidate, isSamePassword: boolean): void {
  const name = user.email ?? user.username;
  if (entry.id !== undefined && ![user.id, user.declaration?.id].includes(entry.id))
    throw conflict(
      `${name} exists with the id ${user.id}, which cannot change. Give the entry that id, or delete the user first.`,
    );
  const isRenamed = isSamePassword && !user.removal;
  if (!isRenamed && !sharesName(entry, user) && !sharesName(entry, user.declaration))
    throw conflict(
      `Its id is that of ${name}, and cannot pass to someone else. Choose another id. To rename that user, keep their password for one start.`,
    );
}

async function update(
  { hooks, keyring }: Deps,
  transaction: AuditedTransaction,
  candidate: Candidate,
  { password, ...declaration }: UserSettings,
): Promise<void> {
  const { id, declaration: before, passwordHash, removal } = candidate;
  const changed = FIELDS.filter((field) => !before || !isDeepStrictEqual(before[field], declaration[field]));
  const isSamePassword = passwordHash !== null && (await verifyPassword(passwordHash, password));
  requireSamePerson(declaration, candidate, isSamePassword);
  if (isSamePassword && changed.length === 0 && !removal && before?.id === declaration.id) return;
  const entry = { outcome: 'done', via: 'settings', userId: id } as const;

  const edit = (old: User): User => ({
    ...old,
    ...Object.fromEntries(changed.map((field) => [field, declaration[field]])),
    // The proof of one address says nothing of another.
    ...(changed.includes('email') && old.email !== declaration.email && { emailVerified: declaration.emailVerified }),
    active: old.active || removal === 'disabled',
  });
  await lockUsers({ query: transaction.slowQuery });
  await editUser(transaction, id, edit, { evenLastAdmin: true });
  if (changed.length > 0)
    transaction.log({ ...entry, action: 'users update', details: { changed, roles: declaration.roles } });
  if (removal === 'disabled') transaction.log({ ...entry, action: 'users enable' });

  const hash = isSamePassword ? passwordHash : await hashPassword(password);
  const user = await findStoredUser(transaction, id);
  if (user && !isSamePassword) {
    await recoverAccount({ hooks }, transaction, user, { by: 'operator', password: { hash, keyring } });
    transaction.log({ ...entry, action: 'users set-password' });
  }
  await recordDeclaration(transaction, id, declaration, hash);
}

async function disable(transaction: AuditedTransaction, id: string): Promise<void> {
  await endSessions(transaction, { cause: 'user_inactive', subject: id });
  const disabled = await transaction.query(
    'update grantry.users set active = false where id = $1 and active returning 1',
    [id],
  );
  const removal = disabled.length > 0 ? 'disabled' : 'removed';
  await transaction.query('update grantry.declared_users set removal = $2 where subject = $1', [id, removal]);
  if (removal === 'disabled')
    transaction.log({ action: 'users disable', outcome: 'done', via: 'settings', userId: id });
}
