import type { Context, Middleware } from 'koa';
import { addressBehind, addressOf } from '../platform/http/address.js';
import { named } from '../platform/http/routes.js';
import type { Adapter, GuardUser } from './adapter.js';
import type { AuthorizationDetail } from './authorization-details.js';
import { type MiddlewareOptions, middlewareFor } from './middleware.js';
import type { PlainRequest } from './request.js';

export type AuthenticateOptions<User = GuardUser> = MiddlewareOptions<User, [ctx: Context]>;

/** What `routes()` of @koa/router returns. */
interface Dispatcher {
  router?: { match?(path: string, method: string): { pathAndMethod?: { stack: object[]; methods: string[] }[] } };
}

// How @koa/router ends the pattern of a middleware that has no path of its own.
const ANY_REST = /(\(\?:\\\/\|\$\)|\{\/\*rest\})$/;

/**
 * @koa/router joins the prefixes of nested routers and a layer's own path into one pattern, so all of it counts as the
 * prefix. Where a pattern does not tell how many segments it takes, the whole path does.
 */
function prefixOf(ctx: Context): string | undefined {
  const pattern: unknown = ctx._matchedRoute;
  if (!pattern) return undefined;
  const prefix = typeof pattern === 'string' ? pattern.replace(ANY_REST, '') : undefined;
  return prefix === undefined || /[*(]/.test(prefix) ? ctx.path : prefix;
}

const guard = middlewareFor<[ctx: Context], Middleware>({
  toMiddleware: (step) =>
    async function guard(ctx, next): Promise<void> {
      if (await step(ctx)) await next();
    },
  requestOf([ctx], trustedProxies): PlainRequest {
    // A Koa app can itself be mounted in Express.
    const { originalUrl = ctx.originalUrl } = ctx.req as { originalUrl?: string };
    const address =
      trustedProxies === undefined
        ? addressOf(ctx)
        : addressBehind(trustedProxies, ctx.get(ctx.app.proxyIpHeader), ctx.socket.remoteAddress);
    return { method: ctx.method, url: ctx.url, originalUrl, routePrefix: prefixOf(ctx), headers: ctx.headers, address };
  },
  provide: ([ctx], name, value) => Object.assign(ctx.state, { [name]: value }),
  async send([ctx], { status, headers, body }, amend): Promise<void> {
    ctx.status = status;
    ctx.set(headers);
    ctx.body = body;
    await amend();
  },
  reportOutage: ([ctx], cause) => ctx.app.emit('error', cause, ctx),
  middlewareAhead([{ app, path, method }]): object[] {
    const reached: object[] = [];
    for (const middleware of app.middleware) {
      const layers = (middleware as Dispatcher).router?.match?.(path, method).pathAndMethod ?? [];
      const route = layers.findIndex(({ methods }) => methods.length > 0);
      reached.push(middleware, ...layers.slice(0, route + 1).flatMap(({ stack }) => stack));
      if (route >= 0) break;
    }
    return reached;
  },
});

/** Sets `ctx.state.user` from the first adapter that finds its kind of credential, or answers the request. */
export function authenticate<User = GuardUser>(
  adapters: readonly Adapter[],
  options: AuthenticateOptions<User> = {},
): Middleware<{ user: User }> {
  return named('authenticate', guard.authenticate(adapters, options));
}

/**
 * Lets through a caller whose user has approved an action of this type for which `matches` is true, and puts it into
 * `ctx.state.authorizationDetail`. A single-use approval is used up here, so this comes last before the route.
 */
export function requireAuthorizationDetails(
  type: string,
  matches: (detail: AuthorizationDetail, ctx: Context) => boolean | Promise<boolean>,
): Middleware<{ authorizationDetail: AuthorizationDetail }> {
  return guard.requireAuthorizationDetails(type, matches);
}

export const { requireScope, requireRole, requireOrganizationRole, requireStepUp, resourceMetadata } = guard;
