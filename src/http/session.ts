import type { Context, Middleware } from 'koa';
import { createSession } from 'koa-session';
import { randomToken } from '../crypto/random.js';
import type { Database } from '../db/database.js';
import { allowSecureCookies, cookieOptions } from './cookies.js';
import { answerFailure } from './failures.js';
import { createSessionStore } from './session-store.js';
import type { Web } from './web.js';

/** `ctx.session`, as koa-session provides it. */
export interface Session {
  // biome-ignore lint/suspicious/noExplicitAny: an app keeps what it likes in its session
  [key: string]: any;
  /** Whether it holds anything. */
  readonly populated: boolean;
  /** Moves the session to a new id. Call it at every sign-in. */
  regenerate(): Promise<void>;
}

/** koa-session on the database, unless the request already has a session of the app's. */
export function sessionMiddleware(web: Web, database: Database, ttl: number): Middleware {
  const { site, keyring } = web;
  // koa-session would add its accessors to the whole app, and keep the options of the first server that did. It gets
  // a stand-in, and the accessors go on single requests instead.
  const standIn = { context: {}, use(): void {} };
  const koaSession = createSession(
    {
      ...cookieOptions(site),
      key: site.cookieName('session'),
      maxAge: ttl * 1000,
      genid: randomToken,
      store: createSessionStore(database, keyring, ttl),
    },
    standIn,
  );
  const accessors = Object.getOwnPropertyDescriptors(standIn.context);

  return async function session(ctx, next): Promise<void> {
    if ('session' in ctx) return next();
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
