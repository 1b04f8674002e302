import type { Context } from 'koa';

/** `ctx.session`, as koa-session provides it. */
interface Session {
  // biome-ignore lint/suspicious/noExplicitAny: an app keeps what it likes in its session
  [key: string]: any;
  /** Whether it holds anything. */
  readonly populated: boolean;
  /** Moves the session to a new id. Call it at every sign-in. */
  regenerate(): Promise<void>;
}

export function sessionOf(ctx: Context): Session {
  if (!ctx.session) throw new Error('This route has no session. Put oauth.session() first in its chain.');
  return ctx.session;
}

export function endSession(ctx: Context): void {
  if (ctx.session !== null) sessionOf(ctx);
  ctx.session = null;
}
