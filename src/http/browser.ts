// A random id in a cookie tells browsers apart before anyone signs in, and costs no row. Pending authorizations and
// CSRF tokens are bound to it. It outlives sessions, so a sign-in in one tab breaks no form in another.
import type { Context } from 'koa';
import { isRandomToken, randomToken } from '../crypto/random.js';
import { readCookie, writeCookie } from './cookies.js';
import type { Site } from './site.js';

export const BROWSER_TTL = 180 * 86_400;

const given = new WeakMap<Context, string>();

export function knownBrowserId(site: Site, ctx: Context): string | undefined {
  const id = readCookie(site, ctx, 'browser');
  return isRandomToken(id) ? id : undefined;
}

/** The browser's id, which it is given now if it has none. */
export function browserId(site: Site, ctx: Context): string {
  const id = given.get(ctx) ?? knownBrowserId(site, ctx) ?? randomToken();
  given.set(ctx, id);
  writeCookie(site, ctx, 'browser', id, BROWSER_TTL);
  return id;
}

/** Browsers name the origin of every POST. Other callers name none, and have no victim's cookies. */
export function comesFromAnotherOrigin(site: Site, ctx: Context): boolean {
  return ![site.origin, ''].includes(ctx.get('origin'));
}
