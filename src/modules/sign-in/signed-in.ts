// Who has signed in through the built-in pages, and how far they have got.

import type { Context } from 'koa';
import { signInsInUse } from '../../authorize/passage.js';
import { addressOf } from '../../caller/address.js';
import { callerOf } from '../../caller/binding.js';
import { browserId } from '../../http/browser.js';
import { logRefusal } from '../../http/failures.js';
import { sessionOf } from '../../http/session.js';
import type { Web } from '../../http/web.js';
import { epochSeconds } from '../../tokens/time.js';
import type { FailedSignIn } from '../../users/account-rules.js';
import { hasSecondFactor, mustGiveSecondFactor } from '../../users/assurance.js';
import { ifActive } from '../../users/directory.js';
import { userWith } from '../../users/standing.js';
import type { SignedInUser, User } from '../../users/user.js';
import { authorizationRequestOf, type Services } from '../services.js';

type InSession = Pick<SignedInUser, 'id' | 'authTime' | 'amr'> & {
  signIn: string;
  recordedAt?: number;
  needsSecondFactor?: boolean;
};

export interface SignInState {
  /** Of its row, as lists of sessions show it. */
  id: string;
  user: SignedInUser;
  /** When it happened here. `user.authTime` is earlier, or unknown, if an upstream provider vouched for the user. */
  recordedAt?: number;
  /** The user has set up a second factor. */
  isEnrolled: boolean;
  /** False while the account's second factor is outstanding. Until then the user is nobody to any other page. */
  isComplete: boolean;
}

// The session may be the app's, and shared with another server.
const keyOf = ({ site }: Web): string => `grantry ${site.issuer}`;

/** The user source is asked every time, so a user who is disabled or deleted is signed out at once. */
export async function signInStateOf(
  { settings, web, users, signIns }: Services,
  ctx: Context,
): Promise<SignInState | undefined> {
  const record: InSession | undefined = sessionOf(ctx)[keyOf(web)];
  const row = record && (await signIns.find(record.signIn, record.id));
  const user = record && row && ifActive(await userWith(row, users, record.id));
  if (!user) return undefined;
  const { signIn: id, authTime, amr, recordedAt } = record;
  const isComplete = hasSecondFactor(amr) || !(row.isEnrolled || mustGiveSecondFactor(settings, user));
  // Only the second step finishes a sign-in that stopped there. It must not succeed, unlogged, once that step is lifted.
  if (isComplete && record.needsSecondFactor) return undefined;
  signInsInUse.set(ctx, id);
  return { id, user: { ...user, authTime, amr }, recordedAt, isEnrolled: row.isEnrolled, isComplete };
}

export async function signedInUser(services: Services, ctx: Context): Promise<SignedInUser | undefined> {
  const state = await signInStateOf(services, ctx);
  return state?.isComplete ? state.user : undefined;
}

/** For a user who has just proved all that `amr` lists, a factor of an earlier step included. Applies the account rules. */
export async function signInAs(
  services: Services,
  ctx: Context,
  user: User,
  amr: readonly string[],
  { authTime }: Pick<SignedInUser, 'authTime'> = { authTime: epochSeconds() },
): Promise<FailedSignIn | undefined> {
  const result = await services.accountRules(user, amr, addressOf(ctx));
  if (!result.failure) return void (await recordSignIn(services, ctx, { ...user, authTime, amr }, result));
  logRefusal(services.web, ctx, result.failure, 'sign-in failed');
  return result;
}

/** For a user who has passed the account rules. */
export async function recordSignIn(
  services: Services,
  ctx: Context,
  { id, authTime, amr }: SignedInUser,
  { needsSecondFactor }: Pick<InSession, 'needsSecondFactor'> = {},
): Promise<void> {
  const session = sessionOf(ctx);
  const before: InSession | undefined = session[keyOf(services.web)];
  await endSignIn(services, ctx);
  const signIn = await services.signIns.start(id, callerOf(ctx), browserId(services.web.site, ctx));
  if (before?.id === id) await services.grants.passOn(id, { from: before.signIn, to: signIn });
  session[keyOf(services.web)] = {
    id,
    authTime,
    amr,
    signIn,
    recordedAt: epochSeconds(),
    needsSecondFactor,
  } satisfies InSession;
  // An id that someone knew or planted before the sign-in is worth nothing after it.
  await session.regenerate();
  for (const note of services.contributions.afterSignIn) await note(ctx, id);

  const request = authorizationRequestOf(ctx);
  if (request && (request.subjectHint || request.prompt.includes('select_account'))) request.stash.accountChosen = true;
  if (request?.prompt.includes('create')) request.stash.accountChosen = true;
}

/** So that a copy of the session, where that is a cookie, is signed out too. */
export async function endSignIn({ web, signIns }: Pick<Services, 'web' | 'signIns'>, ctx: Context): Promise<void> {
  const record: InSession | undefined = ctx.session?.[keyOf(web)];
  if (record) await signIns.end(record.signIn);
}
