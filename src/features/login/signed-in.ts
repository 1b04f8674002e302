// The sign-in state of a browser: who has signed in on the built-in pages, and whether a second factor is still due.

import type { Context } from 'koa';
import type { SessionFault } from '../../core/audit/events.js';
import type { AuditedTransaction } from '../../core/audit/transaction.js';
import { moveGrants } from '../../core/grants/grants.js';
import { epochSeconds } from '../../core/grants/time.js';
import { runHooks } from '../../core/hooks.js';
import { endSessions } from '../../core/sessions/end-sessions.js';
import { endSession, sessionOf } from '../../core/sessions/session.js';
import { findSignIn, hasSignIn, insertSignIn, type LiveSignIn, type NewSignIn } from '../../core/sessions/sign-ins.js';
import type { FailedSignIn } from '../../core/users/account-rules.js';
import { hasSecondFactor, mustGiveSecondFactor } from '../../core/users/assurance.js';
import type { Credential } from '../../core/users/credential.js';
import { ifActive } from '../../core/users/directory.js';
import { lockUser } from '../../core/users/locks.js';
import { userFromStatus } from '../../core/users/store.js';
import type { SignedInUser, User } from '../../core/users/user.js';
import { callerOf } from '../../guard/binding.js';
import { deleteAnswers } from '../../oauth/authorize/pending.js';
import { signInsInUse } from '../../oauth/authorize/transaction.js';
import { noteVisitor } from '../../platform/forms/owner.js';
import { deleteOutcomes } from '../../platform/forms/submissions.js';
import { addressOf } from '../../platform/http/address.js';
import { browserId, knownBrowserIds } from '../../platform/http/browser.js';
import { logRefusal } from '../../platform/http/failures.js';
import type { Web } from '../../platform/http/web.js';
import type { LoginDeps } from './index.js';
import { authorizationRequestOf } from './return-to.js';

type SessionRecord = Pick<SignedInUser, 'id' | 'authTime' | 'amr'> & {
  signIn: string;
  recordedAt?: number;
  confirmedAt?: number;
  needsSecondFactor?: boolean;
};

export interface SignInState {
  /** The id of the sign-in's row, which lists of sessions show. */
  id: string;
  user: SignedInUser;
  /** The time of the sign-in here. After an upstream sign-in, `user.authTime` can be earlier or unknown. */
  recordedAt?: number;
  /**
   * When a user whose provider cannot prove a new sign-in confirmed it by mail, or came back from it with no better way
   * to give one. Our own pages take it in place of `user.authTime`. No client learns it.
   */
  confirmedAt?: number;
  /** The user has set up a second factor. */
  isEnrolled: boolean;
  /** False while the second factor is outstanding. Until then, no other page treats the user as signed in. */
  isComplete: boolean;
}

// The key names the issuer, because the session may be the app's and be shared with another server.
const keyOf = ({ site }: Web): string => `grantry ${site.issuer}`;

/**
 * The user source is asked every time, so a user who is disabled or deleted is signed out at once. `known` is a sign-in
 * that this request has just read. It counts only if it is the session's.
 */
export async function signInStateOf(
  deps: LoginDeps,
  ctx: Context,
  known?: LiveSignIn,
): Promise<SignInState | undefined> {
  const { settings, web, users, database } = deps;
  const record: SessionRecord | undefined = sessionOf(ctx)[keyOf(web)];
  if (!record) return undefined;
  const isKnown = known?.id === record.signIn && known?.subject === record.id;
  const row = isKnown ? known : await findSignIn(database, record.signIn, record.id, settings.sessions.maxTtl);
  const user = row && ifActive(await userFromStatus(row, users, record.id));
  if (!user) return undefined;
  const { signIn: id, authTime, amr, recordedAt, confirmedAt } = record;
  const isComplete = hasSecondFactor(amr) || !(row.isEnrolled || mustGiveSecondFactor(settings, user));
  // A sign-in that stopped at the second factor must not succeed, unlogged, when that requirement is lifted.
  if (isComplete && record.needsSecondFactor) return undefined;
  signInsInUse.set(ctx, id);
  noteVisitor(ctx, { id: user.id, isComplete });
  const signedIn = Object.assign({}, user, { authTime, amr });
  return { id, user: signedIn, recordedAt, confirmedAt, isEnrolled: row.isEnrolled, isComplete };
}

export async function signedInUser(deps: LoginDeps, ctx: Context): Promise<SignedInUser | undefined> {
  const state = await signInStateOf(deps, ctx);
  return state?.isComplete ? state.user : undefined;
}

/** Applies the account rules and signs the user in. `amr` lists all that they have proved, in earlier steps too. */
export async function signInAs(
  deps: LoginDeps,
  ctx: Context,
  user: User,
  amr: readonly string[],
  { authTime, ...basis }: Pick<SignedInUser, 'authTime'> & SignInBasis,
): Promise<FailedSignIn | undefined> {
  const result = await deps.accountRules(user, amr, addressOf(ctx));
  if (!result.failure) return recordSignIn(deps, ctx, { ...user, authTime, amr }, { ...result, ...basis });
  logRefusal(deps.web, ctx, result.failure, 'sign-in failed');
  return result;
}

/** What a sign-in depends on. The sign-in fails if that was revoked while the request was under way. */
interface SignInBasis extends Pick<SessionRecord, 'needsSecondFactor' | 'confirmedAt'> {
  credential?: Credential;
  /** True if the sign-in adds a factor to the browser's current one. */
  continues?: boolean;
}

const ACCOUNT_CHANGED: FailedSignIn = {
  failure: 'wrong_credentials',
  message: 'The account has changed meanwhile. Sign in again.',
};

const sessionRecordOf = (web: Web, ctx: Context): SessionRecord | undefined => ctx.session?.[keyOf(web)];

/** Stores the sign-in of a user who has passed the account rules, and puts it into the session. */
export async function recordSignIn(
  deps: LoginDeps,
  ctx: Context,
  user: SignedInUser,
  basis: SignInBasis,
): Promise<FailedSignIn | undefined> {
  const signIn = sessionRecordOf(deps.web, ctx)
    ? await deps.atomically((transaction) => replaceSignIn(deps, ctx, transaction, user.id, basis))
    : await insertSignIn(deps.database, newSignIn(deps, ctx, user.id, basis));
  if (!signIn) return ACCOUNT_CHANGED;
  const { needsSecondFactor, confirmedAt } = basis;
  await enterSession(deps, ctx, user, { signIn, needsSecondFactor, confirmedAt });
  return undefined;
}

function newSignIn(deps: LoginDeps, ctx: Context, subject: string, { credential }: SignInBasis): NewSignIn {
  const browser = browserId(deps.web.site, ctx);
  const ttl = deps.settings.sessions.maxTtl;
  return { subject, caller: callerOf(ctx), browser, ttl, credential, usesStore: deps.users.usesStore };
}

/** Stores a new sign-in. The same user's grants move to it, and another user's session ends as at a logout. */
export async function replaceSignIn(
  deps: LoginDeps,
  ctx: Context,
  transaction: AuditedTransaction,
  subject: string,
  basis: SignInBasis = {},
): Promise<string | undefined> {
  const before = sessionRecordOf(deps.web, ctx);
  await lockUser(transaction, subject);
  if (basis.continues && !(before && (await hasSignIn(transaction, before.signIn)))) return undefined;
  const signIn = await insertSignIn(transaction, newSignIn(deps, ctx, subject, basis));
  if (!signIn || !before) return signIn;
  if (before.id === subject) {
    await transaction.query('delete from grantry.sign_ins where id = $1', [before.signIn]);
    await moveGrants(transaction, subject, { from: before.signIn, to: signIn });
  } else {
    const browsers = knownBrowserIds(deps.web.site, ctx);
    await endSessions(transaction, { cause: 'logout', signIn: before.signIn, browsers });
    await deleteAnswers(transaction, browsers);
  }
  return signIn;
}

/** Points the browser's session at a sign-in that has been stored. */
export async function enterSession(
  deps: LoginDeps,
  ctx: Context,
  { id, authTime, amr }: SignedInUser,
  stored: Pick<SessionRecord, 'signIn' | 'needsSecondFactor' | 'confirmedAt'>,
): Promise<void> {
  const session = sessionOf(ctx);
  session[keyOf(deps.web)] = { id, authTime, amr, recordedAt: epochSeconds(), ...stored } satisfies SessionRecord;
  // A new session id prevents session fixation.
  await session.regenerate();
  noteVisitor(ctx, { id, isComplete: !stored.needsSecondFactor });
  await runHooks(deps.hooks, 'signedIn', { userId: id, language: deps.translator(ctx).locale });

  const request = authorizationRequestOf(ctx);
  if (request && (request.subjectHint || request.prompt.includes('select_account'))) request.stash.accountChosen = true;
  if (request?.prompt.includes('create')) request.stash.accountChosen = true;
}

/** Also deletes the stored sign-in, so that a copy of a cookie session is signed out too. */
export async function logOut(deps: LoginDeps, ctx: Context, clientId?: string): Promise<void> {
  const { web, atomically, endAppSession } = deps;
  const ending = { signIn: sessionRecordOf(web, ctx)?.signIn, browsers: knownBrowserIds(web.site, ctx), clientId };
  await atomically(async (transaction) => {
    await endSessions(transaction, { cause: 'logout', ...ending });
    await deleteOutcomes(transaction, ending.browsers);
    await deleteAnswers(transaction, ending.browsers);
  });
  await endAppSession?.(ctx);
  endSession(ctx);
  noteVisitor(ctx, undefined);
}

export function signInIdIn(web: Web, data: unknown): string | undefined {
  const signIn: unknown = Object(data)[keyOf(web)]?.signIn;
  return typeof signIn === 'string' ? signIn : undefined;
}

export async function endLapsedSession(
  { web, atomically }: LoginDeps,
  ctx: Context,
  data: unknown,
  code: SessionFault,
): Promise<void> {
  const signIn = signInIdIn(web, data);
  const ending = { signIns: signIn ? [signIn] : [], browsers: knownBrowserIds(web.site, ctx) };
  await atomically((transaction) =>
    endSessions(transaction, { cause: 'lapsed', code, address: addressOf(ctx), ...ending }),
  );
}
