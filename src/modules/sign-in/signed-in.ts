// Who is signed in through the built-in login page.
import type { Context } from 'koa';
import type { SignedInUser } from '../../authorize/request.js';
import { sessionOf } from '../../http/session.js';
import type { Web } from '../../http/web.js';
import { ifActive } from '../../users/directory.js';
import type { Services } from '../services.js';

type SignInRecord = Pick<SignedInUser, 'id' | 'authTime' | 'amr'>;

// The session may be the app's, and shared with another server.
const keyOf = ({ site }: Web): string => `grantry ${site.issuer}`;

/** The user source is asked every time, so a user who is disabled or deleted is signed out at once. */
export async function signedInUser({ web, users }: Services, ctx: Context): Promise<SignedInUser | undefined> {
  const record: SignInRecord | undefined = sessionOf(ctx)[keyOf(web)];
  const user = record && ifActive(await users.find(record.id));
  return user && { ...user, authTime: record.authTime, amr: record.amr };
}

export async function recordSignIn(web: Web, ctx: Context, { id, authTime, amr }: SignedInUser): Promise<void> {
  const session = sessionOf(ctx);
  session[keyOf(web)] = { id, authTime, amr } satisfies SignInRecord;
  // An id that someone knew or planted before the sign-in is worth nothing after it.
  await session.regenerate();
}
