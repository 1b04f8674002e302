// Modules come in two steps. Their files and settings are read before the database is opened, so that a mistake in
// them is reported at once. Their code is given its context last.
import type { Middleware } from 'koa';
import type { EventBus, Events } from '../core/audit/events.js';
import type { Settings } from '../core/settings/schema.js';
import type { BuiltInModule } from '../modules/built-in.js';
import { checkMade } from '../modules/checks.js';
import { type LoadedModule, loadModules } from '../modules/load.js';
import type { Listeners, ModuleContext, ModuleParts } from '../modules/module.js';
import type { Services } from '../modules/services.js';
import type { PipelineMiddleware } from '../platform/http/pipeline.js';
import { Refusal } from '../platform/http/refusal.js';
import { named, type Route, urlsOf } from '../platform/http/routes.js';
import { SetupError } from '../platform/settings/setup-error.js';
import type { Helpers } from '../platform/views/pages.js';
import { BUILT_IN_MODULES, RESERVED_NAMES } from './built-in-modules.js';

export interface Modules {
  builtIn: BuiltInModule[];
  own: LoadedModule[];
  /** Both kinds, for their names and folders. */
  all: ModuleParts<never, Route>[];
}

interface Made {
  name: string;
  routes: Route[];
  middleware: PipelineMiddleware[];
  helpers: Helpers;
  listeners: Listeners;
}

export async function gatherModules(settings: Settings, more: BuiltInModule[] = []): Promise<Modules> {
  const builtIn = [...BUILT_IN_MODULES, ...more];
  const own = await loadModules(settings.modules, RESERVED_NAMES);
  return { builtIn, own, all: [...builtIn, ...own.map(({ module }) => module)] };
}

/** Runs the modules' code. Returns every route, after the protocol's, and all pipeline middleware. */
export function startModules(
  { modules, events }: { modules: Modules; events: EventBus },
  services: Services,
  protocol: Route[],
): Pick<Made, 'routes' | 'middleware'> {
  for (const module of modules.builtIn) {
    const all: Record<string, unknown[]> = { ...services.contributions };
    for (const [place, added] of Object.entries(module.contributes?.(services) ?? {})) all[place]?.push(...added);
  }
  const made = [
    ...modules.builtIn.map((module) => make(module, services)),
    ...modules.own.map(({ module, settings }) => asOwn(make(module, contextOf(services, settings)))),
  ];
  const routes = [...protocol, ...made.flatMap((each) => each.routes)];
  refuseClashes(routes);
  const { pages, site } = services.web;
  pages.complete(
    urlsOf(site, routes),
    made.map(({ name, helpers }) => [name, helpers]),
  );
  for (const each of made) listen(events, each);
  return { routes, middleware: made.flatMap((each) => each.middleware) };
}

function make<Given>(module: ModuleParts<Given, Route>, context: Given): Made {
  // Not `?? []`: a function that forgets to return has made a mistake.
  return {
    name: module.name,
    routes: module.routes ? module.routes(context) : [],
    middleware: module.middleware ? module.middleware(context) : [],
    helpers: module.helpers ? module.helpers(context) : {},
    listeners: module.listeners ? module.listeners(context) : {},
  };
}

/** Exactly what is promised, so that no module comes to lean on more. */
function contextOf(services: Services, settings: Record<string, unknown>): ModuleContext {
  const { issuer, log, url, render, translator, session, signedInUser, csrfToken, readForm, database } = services;
  return {
    ...{ issuer, settings, log, url, render, translator, session, signedInUser, csrfToken, readForm },
    database: {
      query: database.query,
      transaction: (work) => database.transaction(({ query }) => work({ query })),
    },
  };
}

function asOwn(made: Made): Made {
  checkMade(made, made.name);
  return {
    ...made,
    routes: made.routes.map((route) => ({ ...route, chain: route.chain.map(withKoaErrors) })),
    middleware: made.middleware.map((each) => ({ ...each, handler: withKoaErrors(each.handler) })),
  };
}

/** Makes the middleware's own `ctx.throw(404, 'Why')` a refusal. Any other error stays a failure that shows nothing. */
function withKoaErrors(middleware: Middleware): Middleware {
  return named(middleware.name, async (ctx, next) => {
    let thrownLater: unknown;
    try {
      await middleware(ctx, () =>
        next().catch((error) => {
          thrownLater = error;
          throw error;
        }),
      );
    } catch (error) {
      const { status, expose, message, headers } = Object(error);
      if (error === thrownLater || error instanceof Refusal || expose !== true || !(status >= 400)) throw error;
      const code = { 401: 'access_denied', 403: 'access_denied', 404: 'not_found' }[String(status)];
      throw new Refusal(status, code ?? 'invalid_request', message, { headers });
    }
  });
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

function listen(events: EventBus, { name, listeners }: Made): void {
  try {
    for (const [event, listener] of Object.entries(listeners))
      events.on(event as keyof Events, listener as (event: unknown) => unknown);
  } catch (error) {
    throw new SetupError(`The module ${name} cannot listen. ${Object(error).message}`);
  }
}
