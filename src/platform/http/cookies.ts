import type { Context } from 'koa';
import type { Site } from './site.js';

interface CookieOptions {
  httpOnly: true;
  sameSite: 'lax';
  signed: false;
  overwrite: true;
  secure: boolean;
}

/** Cookies are unsigned, because each value is random or carries its own MAC. So an app needs no `app.keys`. */
export function cookieOptions({ secure }: Site): CookieOptions {
  return { httpOnly: true, sameSite: 'lax', signed: false, overwrite: true, secure };
}

/** Behind a proxy that ends TLS, Koa sees plain http and would refuse to set a secure cookie on an https site. */
export function allowSecureCookies(site: Site, ctx: Context): void {
  if (site.secure) ctx.cookies.secure = true;
}

/** For cookies whose names vary. `ctx.cookies.get` keeps a pattern for each name for as long as the process lives. */
export function sentCookies(ctx: Context): { name: string; value: string }[] {
  return ctx
    .get('cookie')
    .split(';')
    .map((cookie) => cookie.trim().split('='))
    .map(([name = '', ...parts]) => ({ name, value: parts.join('=') }));
}

export function readCookie(site: Site, ctx: Context, name: string): string | undefined {
  return ctx.cookies.get(site.cookieName(name), { signed: false });
}

export function writeCookie(site: Site, ctx: Context, name: string, value: string, seconds: number): void {
  allowSecureCookies(site, ctx);
  ctx.cookies.set(site.cookieName(name), value, { maxAge: seconds * 1000, ...cookieOptions(site) });
}
