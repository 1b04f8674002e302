// What the pages of /account share, whichever module they come from.

import type { Context, Middleware } from 'koa';
import { PATHS } from '../../core/paths.js';
import { sessionOf } from '../../core/sessions/session.js';
import { findStoredUser } from '../../core/users/editing.js';
import { identityOf } from '../../core/users/user.js';
import type { Services } from '../../modules/services.js';
import { seeOther } from '../../platform/http/redirect.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { requireSignIn, signInOf } from '../login/dispatcher.js';
import { datesIn } from './dates.js';

const NOTICE = 'grantry notice';

export interface AccountRoute extends Pick<Route, 'name' | 'methods' | 'path'> {
  /** A sensitive change asks for a recent sign-in. */
  fresh?: boolean;
}

/** `path` is below /account. */
export function accountRoute(services: Services, { fresh, path, ...route }: AccountRoute, handler: Middleware): Route {
  const chain = [services.session, requireSignIn(services, { fresh }), handler];
  return { ...route, path: `${PATHS.account}${path}`, audience: 'person', chain, onlyIf: services.hasLoginPage };
}

/** The view calls `page.layout('account/layout')`. `section` is the route of its entry in the navigation. */
export function renderAccountPage(
  services: Services,
  ctx: Context,
  view: string,
  data: { section: string; [name: string]: unknown },
  status?: number,
): void {
  const session = sessionOf(ctx);
  const notice = session[NOTICE] && phrase(session[NOTICE]);
  if (notice) delete session[NOTICE];
  const sections = services.contributions.accountPages
    .filter(({ onlyIf }) => onlyIf?.(ctx) ?? true)
    .sort((a, b) => a.order - b.order);
  const shared = { sections, notice, identity: identityOf(signInOf(ctx).user), csrf: services.csrfToken(ctx) };
  const dates = datesIn(services.web.pages.translator(ctx).languageOf('account'));
  services.render(ctx, view, { ...shared, dates, ...data }, status);
}

/** Ends a form: goes to a page, which shows the message with this key once. */
export function backTo(
  services: Services,
  ctx: Context,
  route: string,
  messageKey: string,
  params?: Record<string, string>,
): void {
  sessionOf(ctx)[NOTICE] = messageKey;
  seeOther(ctx, services.url(route, params));
}

/** Whether the user could still sign in with one way fewer. */
export async function hasAnotherWayIn({ users, database, contributions }: Services, userId: string): Promise<boolean> {
  const stored = users.usesStore ? await findStoredUser(database, userId) : undefined;
  let ways = stored?.hasPassword === false ? 0 : 1;
  for (const count of contributions.waysIn) ways += await count(userId);
  return ways > 1;
}
