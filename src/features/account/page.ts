import type { Context, Middleware } from 'koa';
import { runHooks } from '../../core/hooks.js';
import { PATHS } from '../../core/paths.js';
import { sessionOf } from '../../core/sessions/session.js';
import { findStoredUser, type StoredUser } from '../../core/users/editing.js';
import { identityOf } from '../../core/users/user.js';
import { seeOther } from '../../platform/http/redirect.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { requireSignIn, signInOf } from '../login/index.js';
import { datesIn } from './dates.js';
import type { AccountDeps } from './index.js';

/** Undefined for a user whom these pages cannot change: one of another source, or the demo's. */
export async function storedUserOf({ users, database }: AccountDeps, ctx: Context): Promise<StoredUser | undefined> {
  return users.usesStore ? findStoredUser(database, signInOf(ctx).user.id) : undefined;
}

// What the pages of /account share, whichever module they come from.

const NOTICE = 'grantry notice';

export interface AccountRoute extends Pick<Route, 'name' | 'methods' | 'path'> {
  /** A sensitive change asks for a recent sign-in. */
  fresh?: boolean;
}

/** `path` is below /account. */
export function accountRoute(deps: AccountDeps, { fresh, path, ...route }: AccountRoute, handler: Middleware): Route {
  const chain = [deps.session, requireSignIn(deps, { fresh }), handler];
  return { ...route, path: `${PATHS.account}${path}`, audience: 'person', chain, onlyIf: deps.hasLoginPage };
}

/** The view calls `page.layout('account/layout')`. `section` is the route of its entry in the navigation. */
export function renderAccountPage(
  deps: AccountDeps,
  ctx: Context,
  view: string,
  data: { section: string; [name: string]: unknown },
  status?: number,
): void {
  const session = sessionOf(ctx);
  const notice = session[NOTICE] && phrase(session[NOTICE]);
  if (notice) delete session[NOTICE];
  const { user } = signInOf(ctx);
  const sections = deps
    .accountPages()
    .filter(({ onlyIf }) => onlyIf?.(user) ?? true)
    .map(({ route, label }) => ({ route, label: phrase(label) }));
  const shared = { sections, notice, identity: identityOf(user), csrf: deps.csrfToken(ctx) };
  const dates = datesIn(deps.web.pages.translator(ctx).languageOf('account'));
  deps.render(ctx, view, { ...shared, dates, ...data }, status);
}

/** Ends a form: goes to a page, which shows the message with this key once. */
export function backTo(
  deps: AccountDeps,
  ctx: Context,
  route: string,
  messageKey: string,
  params?: Record<string, string>,
): void {
  sessionOf(ctx)[NOTICE] = messageKey;
  seeOther(ctx, deps.url(route, params));
}

/** Whether the user could still sign in with one way fewer. */
export async function hasAnotherWayIn({ users, database, hooks }: AccountDeps, userId: string): Promise<boolean> {
  const stored = users.usesStore ? await findStoredUser(database, userId) : undefined;
  let ways = stored?.hasPassword === false ? 0 : 1;
  for (const count of await runHooks(hooks, 'countSignInMethods', userId)) ways += count;
  return ways > 1;
}
