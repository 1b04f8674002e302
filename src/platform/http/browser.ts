// A random id in a cookie tells browsers apart before anyone signs in, and costs no row. Pending authorizations and
// CSRF tokens are bound to it. It outlives sessions, so a sign-in in one tab breaks no form in another.
//
// Tabs that open together are each given an id. Each id has a cookie of its own, so none replaces another, and all of
// them count.
import type { Context } from 'koa';
import { isRandomToken, randomToken } from '../crypto/random.js';
import { writeCookie } from './cookies.js';
import type { Site } from './site.js';

export const BROWSER_TTL = 180 * 86_400;
// Only the id that comes back first is kept for longer.
const NEW_ID_TTL = 3 * 3600;
const MAX_IDS = 20;

const given = new WeakMap<Context, string>();

const cookieOf = (id: string): string => `browser_${id.slice(0, 6)}`;

/** The ids that the browser sent, oldest first. */
export function knownBrowserIds(site: Site, ctx: Context): string[] {
  const cookies = ctx
    .get('cookie')
    .split(';')
    .map((cookie) => cookie.trim().split('='));
  return cookies
    .flatMap(([name, id]) => (isRandomToken(id) && name === site.cookieName(cookieOf(id)) ? [id] : []))
    .slice(0, MAX_IDS);
}

/** The browser's id, which it is given now if it has none. With `keep`, even a new one lasts. */
export function browserId(site: Site, ctx: Context, { keep = false } = {}): string {
  const [known] = knownBrowserIds(site, ctx);
  const id = given.get(ctx) ?? known ?? randomToken();
  given.set(ctx, id);
  // Another site's POST arrives without cookies, and could otherwise fill the browser with ours.
  if (!isCrossOriginPost(site, ctx)) writeCookie(site, ctx, cookieOf(id), id, known || keep ? BROWSER_TTL : NEW_ID_TTL);
  return id;
}

/** Browsers name the origin of every POST. Other callers name none, and have no victim's cookies. */
export function isCrossOriginPost(site: Site, ctx: Context): boolean {
  return ctx.method === 'POST' && ![site.origin, ''].includes(ctx.get('origin'));
}
