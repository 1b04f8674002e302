// A random id in a cookie tells browsers apart before anyone signs in, and costs no row. Pending authorizations and
// CSRF tokens are bound to it. It outlives sessions, so a sign-in in one tab breaks no form in another.
//
// Tabs that open together are each given an id. Each id has a cookie of its own, so none replaces another, and all of
// them count.
import type { Context } from 'koa';
import { isRandomToken, randomToken } from '../crypto/random.js';
import { isLoopback } from '../settings/values.js';
import { sentCookies, writeCookie } from './cookies.js';
import type { Site } from './site.js';

export const BROWSER_TTL = 180 * 86_400;
// A new id gets a short lifetime. It is extended once the browser sends the id back as its oldest.
const NEW_ID_TTL = 3 * 3600;
const MAX_IDS = 20;

const issued = new WeakMap<Context, string>();

const cookieOf = (id: string): string => `browser_${id.slice(0, 6)}`;

/** The ids that the browser sent, oldest first. */
export function knownBrowserIds(site: Site, ctx: Context): string[] {
  return sentCookies(ctx)
    .flatMap(({ name, value: id }) => (isRandomToken(id) && name === site.cookieName(cookieOf(id)) ? [id] : []))
    .slice(0, MAX_IDS);
}

/** Returns the browser's id, and sets a new one if it has none. With `keep`, a new id gets the long lifetime. */
export function browserId(site: Site, ctx: Context, { keep = false } = {}): string {
  const [known] = knownBrowserIds(site, ctx);
  const id = issued.get(ctx) ?? known ?? randomToken();
  issued.set(ctx, id);
  // Another site's POST arrives without cookies, and could otherwise fill the browser with ours.
  if (!isCrossOriginPost(site, ctx)) writeCookie(site, ctx, cookieOf(id), id, known || keep ? BROWSER_TTL : NEW_ID_TTL);
  return id;
}

/** Whether the browser came to 127.0.0.1 while the issuer says localhost, or the like. It keeps their cookies apart. */
export function isAtLoopbackAlias(site: Site, ctx: Context): boolean {
  const [issuer, used] = [new URL(site.origin), URL.parse(`http://${ctx.get('host')}`)];
  return !!used && isLoopback(issuer) && isLoopback(used) && used.port === issuer.port && used.host !== issuer.host;
}

/** Browsers send Origin with every POST. A caller that sends none is not a browser, and so has no victim's cookies. */
export function isCrossOriginPost(site: Site, ctx: Context): boolean {
  if (ctx.method !== 'POST') return false;
  const origin = ctx.get('origin');
  // An app or a proxy may put Referrer-Policy: no-referrer on our pages, and a browser then hides their origin too.
  if (origin === 'null') return ctx.get('sec-fetch-site') !== 'same-origin';
  return ![site.origin, ''].includes(origin);
}
