// Gives each module its context, and collects what it makes of it.

import type { EventBus, Events } from '../core/audit/events.js';
import type { ServerContext } from '../modules/context.js';
import type { Feature } from '../modules/feature.js';
import type { Listeners } from '../modules/module.js';
import type { PipelineMiddleware } from '../platform/http/pipeline.js';
import { type Route, urlsOf } from '../platform/http/routes.js';
import { describeError } from '../platform/log/logger.js';
import { SetupError } from '../platform/settings/setup-error.js';

/** Returns every route, after the protocol's, and all pipeline middleware. */
export function startModules(
  modules: Feature[],
  context: ServerContext,
  protocol: Route[],
): { routes: Route[]; middleware: PipelineMiddleware[] } {
  const routes = [...protocol, ...modules.flatMap((module) => module.routes?.(context) ?? [])];
  const middleware = modules.flatMap((module) => module.middleware?.(context) ?? []);
  refuseClashes(routes);
  const { pages, site } = context.web;
  pages.complete(
    urlsOf(site, routes),
    modules.map((module) => [module.name, module.helpers?.(context) ?? {}]),
  );
  for (const module of modules) listen(context.events, module.name, module.listeners?.(context) ?? {});
  // These are called now, so that a mistake in them stops the start, and not the first request that needs them.
  context.panels();
  context.accountPages();
  return { routes, middleware };
}

function refuseClashes(routes: Route[]): void {
  const names = new Set<string>();
  const places = new Map<string, string>();
  for (const { name, methods, path, atRoot } of routes) {
    if (names.has(name)) throw new SetupError(`Two routes are named ${name}. Rename one.`);
    names.add(name);
    for (const method of atRoot ? [] : new Set(methods)) {
      const place = `${method} ${path.toLowerCase().replace(/([:*])\w+/g, '$1')}`;
      const other = places.get(place);
      if (other) throw new SetupError(`The routes ${other} and ${name} both take ${method} ${path}. Move ${name}.`);
      places.set(place, name);
    }
  }
}

function listen(events: EventBus, name: string, listeners: Listeners): void {
  try {
    for (const [event, listener] of Object.entries(listeners))
      events.on(event as keyof Events, listener as (event: unknown) => unknown);
  } catch (error) {
    throw new SetupError(`The module ${name} cannot listen. ${describeError(error).cause}`);
  }
}
