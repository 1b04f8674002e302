import type { Context } from 'koa';

/** Redirects with 303, because after a 307 the browser would post the password to the next address (RFC 9700 §4.12). */
export function seeOther(ctx: Context, url: string): void {
  ctx.set('Cache-Control', 'no-store');
  ctx.status = 303;
  ctx.redirect(url);
}
