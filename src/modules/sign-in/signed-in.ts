// Who is signed in through the built-in login page.

import type { Context } from 'koa';
import { callerOf } from '../../caller/binding.js';
import { browserId } from '../../http/browser.js';
import { sessionOf } from '../../http/session.js';
import type { Web } from '../../http/web.js';
import { ifActive } from '../../users/directory.js';
import type { SignedInUser } from '../../users/user.js';
import type { Services } from '../services.js';

type SignInRecord = Pick<SignedInUser, 'id' | 'authTime' | 'amr'> & { signIn: string };

// The session may be the app's, and shared with another server.
const keyOf = ({ site }: Web): string => `grantry ${site.issuer}`;

/** The user source is asked every time, so a user who is disabled or deleted is signed out at once. */
export async function signedInUser({ web, users, signIns }: Services, ctx: Context): Promise<SignedInUser | undefined> {
  const record: SignInRecord | undefined = sessionOf(ctx)[keyOf(web)];
  const user = record && (await signIns.holds(record.signIn, record.id)) && ifActive(await users.find(record.id));
  return user ? { ...user, authTime: record.authTime, amr: record.amr } : undefined;
}

export async function recordSignIn(
  services: Services,
  ctx: Context,
  { id, authTime, amr }: SignedInUser,
): Promise<void> {
  const session = sessionOf(ctx);
  await endSignIn(services, ctx);
  const signIn = await services.signIns.start(id, callerOf(ctx), browserId(services.web.site, ctx));
  session[keyOf(services.web)] = { id, authTime, amr, signIn } satisfies SignInRecord;
  // An id that someone knew or planted before the sign-in is worth nothing after it.
  await session.regenerate();
}

/** So that a copy of the session, where that is a cookie, is signed out too. */
export async function endSignIn({ web, signIns }: Pick<Services, 'web' | 'signIns'>, ctx: Context): Promise<void> {
  const record: SignInRecord | undefined = ctx.session?.[keyOf(web)];
  if (record) await signIns.end(record.signIn);
}
