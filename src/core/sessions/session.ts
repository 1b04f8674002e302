import type { Context, Middleware } from 'koa';
import { createSession } from 'koa-session';
import { randomToken } from '../../platform/crypto/random.js';
import { allowSecureCookies, cookieOptions } from '../../platform/http/cookies.js';
import { answerFailure } from '../../platform/http/failures.js';
import { createSessionStore, type SessionDeps } from './session-store.js';

/** `ctx.session`, as koa-session provides it. */
interface Session {
  // biome-ignore lint/suspicious/noExplicitAny: an app keeps what it likes in its session
  [key: string]: any;
  /** Whether it holds anything. */
  readonly populated: boolean;
  /** Moves the session to a new id. Call it at every sign-in. */
  regenerate(): Promise<void>;
}

/** koa-session on the database, unless the request already has a session of the app's. */
export function sessionMiddleware(deps: SessionDeps): Middleware {
  const {
    web,
    settings: { sessions },
  } = deps;
  const { site } = web;
  // koa-session would add its accessors to the whole app, and keep the options of the first server that did. It gets
  // a stand-in, and the accessors go on single requests instead.
  const standIn = { context: {}, use(): void {} };
  const koaSession = createSession(
    {
      ...cookieOptions(site),
      key: site.cookieName('session'),
      maxAge: sessions.maxTtl * 1000,
      genid: randomToken,
      store: createSessionStore(deps),
    },
    standIn,
  );
  const accessors = Object.getOwnPropertyDescriptors(standIn.context);
  const ours = new WeakSet<Context>();

  return async function session(ctx, next): Promise<void> {
    if ('session' in ctx) {
      if (!ours.has(ctx) && (sessions.idleTtl || sessions.bindTo.length > 0)) {
        throw new Error(
          "sessions.idleTtl and sessions.bindTo cannot apply to the app's own session. Use oauth.session() in its place, or remove them.",
        );
      }
      return next();
    }
    ours.add(ctx);
    Object.defineProperties(ctx, accessors);
    allowSecureCookies(site, ctx);
    let thrownLater: unknown;
    try {
      await koaSession(ctx, () =>
        next().catch((error) => {
          thrownLater = error;
          throw error;
        }),
      );
    } catch (error) {
      // What the app's middleware throws belongs to the app's error handler.
      if (error === thrownLater) throw error;
      answerFailure(web, ctx, 'person', error);
    }
  };
}

export function sessionOf(ctx: Context): Session {
  if (!ctx.session) throw new Error('This route has no session. Put oauth.session() first in its chain.');
  return ctx.session;
}

export function endSession(ctx: Context): void {
  if (ctx.session !== null) sessionOf(ctx);
  ctx.session = null;
}
