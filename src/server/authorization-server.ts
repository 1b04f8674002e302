// The server as an app sees it: middleware, wired in request order.

import type { Context, Middleware } from 'koa';
import { PATHS } from '../core/paths.js';
import { hasLoopbackIssuer } from '../core/settings/production.js';
import { consentStep } from '../features/consent/consent.js';
import { loginStep } from '../features/login/dispatcher.js';
import { signInWithPassword } from '../features/login/password.js';
import type { Services } from '../modules/services.js';
import { authorizationHandler } from '../oauth/authorize/handler.js';
import { asFirstLink } from '../oauth/authorize/order.js';
import { callerResolver } from '../platform/http/address.js';
import { answerFailures } from '../platform/http/failures.js';
import { named, type Route } from '../platform/http/routes.js';
import type { Core } from './core.js';
import type { AuthorizationServer } from './interface.js';
import { toManagement } from './management.js';
import { startModules } from './modules.js';
import { offerRoutes } from './questions.js';
import { createRouting, type Routing } from './routing.js';
import { createServices } from './services.js';

type Takeable = 'chain' | 'token' | 'login' | 'consent';

export const toAuthorizationServer = (core: Core, isProduction = false): AuthorizationServer =>
  assemble(core, isProduction).oauth;

/** Once for a core. It throws for a module that does not fit, and then the core is the caller's to close. */
export function assemble(core: Core, isProduction = false): { oauth: AuthorizationServer; routing: Routing } {
  const { settings, web, endpoints } = core;
  const taken = new Set<Takeable>();
  function take<Part>(name: Takeable, part: Part): Part {
    taken.add(name);
    return part;
  }

  // A built-in page or chain beside the app's own would be a way round the app's rules, so it is not served.
  const services = createServices(core, {
    hasLoginPage: () => !taken.has('chain') || taken.has('login'),
    hasConsentPage: () => !taken.has('chain') || taken.has('consent'),
  });
  const mountPath = settings.mountPath?.replace(/\/$/, '') ?? web.site.path;
  const started = startModules(core, services, protocolRoutes(core, services, taken));
  const routing = createRouting(web, mountPath, started, core.metrics);
  offerRoutes(core, routing);
  const answerAsJson = answerFailures(web, 'program');
  const token: Middleware = (ctx, next) => answerAsJson(ctx, () => endpoints.token(ctx, next));

  const resolveCaller = callerResolver(settings.trustedProxies, isProduction, web.log);
  const withCaller = (handler: Middleware, isOurs?: (ctx: Context) => boolean): Middleware =>
    named(handler.name, (ctx, next) => {
      resolveCaller(ctx, isOurs);
      return handler(ctx, next);
    });
  if (settings.development && !hasLoopbackIssuer(settings)) {
    web.log.warn({}, 'development mode is on for an issuer that others can reach, so unsafe settings are not refused');
  }

  const oauth: AuthorizationServer = {
    ...toManagement(core),
    issuer: web.site.issuer,
    // It may serve the app's own pages too.
    session: () => asFirstLink(withCaller(services.session, () => false)),
    validateAuthorization: () =>
      take('chain', withCaller(routing.behindPipeline(PATHS.authorize, 'person', services.validateAuthorization))),
    login: () => take('login', loginStep(services)),
    consent: () => take('consent', consentStep(services)),
    authorizationHandler: () => take('chain', authorizationHandler(core)),
    tokenHandler: () => take('token', withCaller(routing.behindPipeline(PATHS.token, 'program', token))),
    routes: () => withCaller(routing.serve, (ctx) => routing.hasRoute(ctx.path)),
    async signIn(ctx, identity, password): ReturnType<AuthorizationServer['signIn']> {
      resolveCaller(ctx);
      return signInWithPassword(services, ctx, { identity, password });
    },
    on: core.events.on,
    logout: services.logout,
    close: core.close,
  };
  return { oauth, routing };
}

function protocolRoutes(core: Core, services: Services, taken: ReadonlySet<Takeable>): Route[] {
  const authorize: Route = {
    name: 'oauth.authorize',
    methods: ['GET', 'POST'],
    path: PATHS.authorize,
    audience: 'person',
    chain: [
      services.session,
      services.validateAuthorization,
      loginStep(services),
      consentStep(services),
      authorizationHandler(core),
    ],
    onlyIf: () => !taken.has('chain'),
  };
  // An app that has taken the handler may also have mounted it after these routes.
  const token = named('token', (ctx, next) => (taken.has('token') ? next() : core.endpoints.token(ctx, next)));
  return [
    authorize,
    { name: 'oauth.token', methods: ['POST'], path: PATHS.token, audience: 'program', chain: [token] },
    ...core.endpoints.routes,
  ];
}
