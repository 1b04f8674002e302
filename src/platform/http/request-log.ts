import type { Context, Middleware } from 'koa';
import { randomId } from '../crypto/random.js';
import type { Logger } from '../log/logger.js';
import { addressOf, isBehindProxy } from './address.js';

const ID = Symbol('request id');

/** The id that ties a response, its error page and its log lines together. A trusted proxy's id is kept. */
export function requestId(ctx: Context & { [ID]?: string }): string {
  let id = ctx[ID];
  if (!id) {
    const offered = isBehindProxy(ctx) ? ctx.get('x-request-id') : '';
    id = /^[\w-]{8,64}$/.test(offered) ? offered : randomId(8, 'hex');
    ctx[ID] = id;
    ctx.response.set('X-Request-Id', id);
  }
  return id;
}

/** Masks an API key in the path, where a request to revoke it has one. Even a mistyped key has 25 characters. */
export function loggedPath(ctx: Context): string {
  return ctx.request.path.replace(/(?<=\/api-keys\/).{25,}/i, '***').slice(0, 200);
}

/** Logs one line per request. It leaves out the query, the headers and the body, because they carry secrets. */
export function logRequests(log: Logger, routinePaths: RegExp): Middleware {
  return async (ctx, next) => {
    const started = performance.now();
    const { request, response } = ctx;
    const [id, method, path] = [requestId(ctx), request.method, loggedPath(ctx)];
    await next();
    const { status } = response;
    const isRoutine = status < 400 && routinePaths.test(path);
    const ms = Math.round(performance.now() - started);
    log[isRoutine ? 'debug' : 'info']({ requestId: id, method, path, status, ms, address: addressOf(ctx) }, 'request');
  };
}
