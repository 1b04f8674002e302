import Router from '@koa/router';
import type { Middleware } from 'koa';
import compose from 'koa-compose';
import { suggest } from '../settings/suggest.js';
import { type AnyAudience, type Audience, answerFailure, answerFailures } from './failures.js';
import { checkQuery } from './params.js';
import { wrongMethod } from './refusal.js';
import type { Site } from './site.js';
import type { Web } from './web.js';

export const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'] as const;

export interface ModuleRoute {
  /** Unique in the server, such as `reports.show`. URLs are made from it. */
  name: string;
  methods: (typeof METHODS)[number][];
  /** Relative to the issuer. `:name` takes one segment and a last `*name` the rest, for `ctx.params`. */
  path: string;
  /** Decides the format of errors: a person gets a page, and a program gets JSON. */
  audience: Audience;
  /** Koa middleware, each listed under its function's name. */
  chain: Middleware[];
}

export interface Route extends Omit<ModuleRoute, 'audience'> {
  audience: AnyAudience;
  /** The route takes any method, but only on paths that no other route has. */
  isFallback?: boolean;
  /** The path is relative to the origin. */
  atRoot?: boolean;
  /** Whether to serve the route. It is called at the first request, after an app has mounted its own handlers. */
  onlyIf?(): boolean;
}

export interface RouteTable {
  /** Serves the routes in any letter case and with or without a trailing slash. Passes the rest on. */
  serve: Middleware;
  /** Returns the route for this path and method, or else the first route at this path. */
  find(path: string, method?: string): Route | undefined;
}

export const mountedPath = (mountPath: string, route: Route): string =>
  route.atRoot ? route.path : `${mountPath}${route.path}`;

/** Sets the name under which a middleware is listed. */
export function named(name: string, middleware: Middleware): Middleware {
  return Object.defineProperty<Middleware>((ctx, next) => middleware(ctx, next), 'name', { value: name });
}

const limitQuery: Middleware = (ctx, next) => {
  checkQuery(ctx);
  return next();
};

export function createRouteTable(web: Web, mountPath: string, routes: Route[]): RouteTable {
  const router = new Router();
  const pathOf = (route: Route): string => mountedPath(mountPath, route);
  const chainOf = (route: Route): Middleware[] => [answerFailures(web, route.audience), limitQuery, ...route.chain];
  const ordinary = routes.filter(({ isFallback }) => !isFallback);
  for (const route of ordinary) router.register(pathOf(route), route.methods, chainOf(route), { name: route.name });
  const routesAt = (path: string): Route[] =>
    router.match(path, 'GET').path.flatMap((layer) => routes.find(({ name }) => name === layer.name) ?? []);
  for (const route of new Map(ordinary.map((each) => [pathOf(each), each])).values()) {
    router.all(pathOf(route), (ctx, next) => {
      const allowed = new Set<string>(
        routesAt(ctx.path).flatMap(({ methods, isFallback }) => (isFallback ? [] : methods)),
      );
      return allowed.has(ctx.method) ? next() : answerFailure(web, ctx, route.audience, wrongMethod([...allowed]));
    });
  }
  for (const route of routes) if (route.isFallback) router.all(route.name, pathOf(route), ...chainOf(route));

  // @koa/router tries every route in turn, which with 150 routes adds about 7% to the CPU time of a token request.
  // So a path without parameters that only one route takes is looked up in a map first.
  const exact = new Map<string, { route: Route; run: Middleware }>();
  for (const route of ordinary.filter((each) => !/[:*{]/.test(pathOf(each)))) {
    const others = routesAt(pathOf(route)).filter((each) => each !== route);
    for (const method of route.methods) {
      if (others.some(({ isFallback, methods }) => isFallback || methods.includes(method))) continue;
      exact.set(`${method} ${pathOf(route)}`, { route, run: compose(chainOf(route)) });
    }
  }

  // The router's type asks for the fields that it adds to the context itself.
  const byRouter = router.routes() as Middleware;
  return {
    serve(ctx, next): unknown {
      const found = exact.get(`${ctx.req.method} ${ctx.request.path}`);
      if (!found) return byRouter(ctx, next);
      ctx.params = {};
      return found.run(ctx, next);
    },
    find(path, method): Route | undefined {
      const known = exact.get(`${method} ${path}`);
      if (known) return known.route;
      const found = routesAt(path);
      return (
        found.find(({ methods, isFallback }) => !isFallback && methods.some((each) => each === method)) ?? found[0]
      );
    },
  };
}

/** The public URL of a route. Params fill its path's `:name` and `*name`, and the rest become the query. */
export type UrlOf = (route: string, params?: Record<string, string | number | undefined>) => string;

export function urlsOf(site: Site, routes: readonly { name: string; path: string; atRoot?: boolean }[]): UrlOf {
  const byName = new Map(routes.map((route) => [route.name, route]));
  return (name, params = {}) => {
    const route = byName.get(name);
    if (!route) throw new TypeError(`There is no route named ${name}.${suggest(name, byName.keys())}`);
    const rest = new Map(Object.entries(params).flatMap(([key, value]) => (value == null ? [] : [[key, `${value}`]])));
    const path = route.path.replace(/([:*])(\w+)/g, (_, kind, key) => {
      const value = rest.get(key) ?? '';
      const segments = kind === '*' ? value.split('/') : [value];
      // A browser resolves a dot segment however it is encoded, and would end at another route.
      if (segments.some((segment) => /^\.{0,2}$/.test(segment))) {
        throw new TypeError(`The route ${name} needs the parameter ${key}, which cannot be empty, "." or "..".`);
      }
      rest.delete(key);
      return segments.map(encodeURIComponent).join('/');
    });
    const query = new URLSearchParams([...rest]).toString();
    return `${site.origin}${route.atRoot ? '' : site.path}${path}${query && `?${query}`}`;
  };
}
