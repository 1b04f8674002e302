import Router from '@koa/router';
import type { Middleware } from 'koa';
import { type Audience, answerFailure, answerFailures } from './failures.js';
import { wrongMethod } from './refusal.js';
import type { Web } from './web.js';

export interface Route {
  methods: ('GET' | 'POST' | 'PUT' | 'PATCH' | 'DELETE' | 'OPTIONS')[];
  /** Relative to the issuer, unless `atRoot`. */
  path: string;
  atRoot?: boolean;
  audience: Audience;
  chain: Middleware[];
}

/** Serves the routes under a path, in any letter case and with or without a trailing slash. Passes the rest on. */
export function serveRoutes(web: Web, mountPath: string, routes: Route[]): Middleware {
  const router = new Router();
  const pathOf = (route: Route): string => (route.atRoot ? route.path : `${mountPath}${route.path}`);
  for (const route of routes) {
    router.register(pathOf(route), route.methods, [answerFailures(web, route.audience), ...route.chain]);
  }
  for (const route of new Map(routes.map((each) => [pathOf(each), each])).values()) {
    const allowed = routes.filter((other) => pathOf(other) === pathOf(route)).flatMap((other) => other.methods);
    router.all(pathOf(route), (ctx, next) =>
      allowed.some((method) => method === ctx.method)
        ? next()
        : answerFailure(web, ctx, route.audience, wrongMethod(allowed)),
    );
  }
  // The router's type asks for the fields that it adds to the context itself.
  return router.routes() as Middleware;
}
