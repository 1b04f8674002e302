import { randomBytes } from 'node:crypto';
import type { Context, Middleware } from 'koa';
import { addressOf } from '../caller/address.js';
import type { Logger } from '../log/logger.js';

const ids = new WeakMap<Context, string>();

/** The id that ties a response, its error page and its log lines together. A trusted proxy's id is kept. */
export function requestId(ctx: Context): string {
  let id = ids.get(ctx);
  if (!id) {
    const offered = ctx.app.proxy ? ctx.get('x-request-id') : '';
    id = /^[\w-]{8,64}$/.test(offered) ? offered : randomBytes(8).toString('hex');
    ids.set(ctx, id);
    ctx.set('X-Request-Id', id);
  }
  return id;
}

/** An API key can be revoked by the whole of it. No key is as short as what is kept, even a mistyped one. */
export function loggedPath(ctx: Context): string {
  return ctx.path.replace(/(?<=\/api-keys\/).{25,}/i, '***').slice(0, 200);
}

/** One line per request. Never the query, a header or the body: they carry codes, tokens and passwords. */
export function logRequests(log: Logger): Middleware {
  return async (ctx, next) => {
    const started = performance.now();
    const fields = { requestId: requestId(ctx), method: ctx.method, path: loggedPath(ctx) };
    await next();
    const isRoutine = ctx.status < 400 && /\/(healthz|readyz|revocations|oauth2\/assets\/.+)$/.test(fields.path);
    const ms = Math.round(performance.now() - started);
    log[isRoutine ? 'debug' : 'info']({ ...fields, status: ctx.status, ms, address: addressOf(ctx) }, 'request');
  };
}
