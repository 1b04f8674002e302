// The server as an app sees it: middleware, wired in request order.

import type { Middleware } from 'koa';
import { authorizationHandler } from '../authorize/handler.js';
import { asFirstLink } from '../authorize/order.js';
import { answerFailures } from '../http/failures.js';
import { type Route, serveRoutes } from '../http/routes.js';
import { PATHS } from '../http/site.js';
import { accountRoutes } from '../modules/account/connected-apps.js';
import { consentRoutes, consentStep } from '../modules/consent/consent.js';
import { deviceRoutes } from '../modules/device/device.js';
import { probeRoutes } from '../modules/probes.js';
import type { Services } from '../modules/services.js';
import { loginRoutes, loginStep } from '../modules/sign-in/login.js';
import { logoutRoutes } from '../modules/sign-in/logout.js';
import { signInWithPassword } from '../modules/sign-in/password.js';
import type { Core } from './core.js';
import type { AuthorizationServer } from './interface.js';
import { toManagement } from './management.js';
import { createServices } from './services.js';

type Takeable = 'chain' | 'token' | 'login' | 'consent';

export function toAuthorizationServer(core: Core): AuthorizationServer {
  const { settings, web, endpoints } = core;
  const services = createServices(core);
  const answerAsJson = answerFailures(web, 'program');

  const taken = new Set<Takeable>();
  function take<Part>(name: Takeable, part: Part): Part {
    taken.add(name);
    return part;
  }

  return {
    ...toManagement(core),
    issuer: web.site.issuer,
    session: () => asFirstLink(services.session),
    validateAuthorization: () => take('chain', services.validateAuthorization),
    login: () => take('login', loginStep(services)),
    consent: () => take('consent', consentStep(services)),
    authorizationHandler: () => take('chain', authorizationHandler(core)),
    tokenHandler: () => take('token', (ctx, next) => answerAsJson(ctx, () => endpoints.token(ctx, next))),
    routes(): Middleware {
      const mountPath = settings.mountPath?.replace(/\/$/, '') ?? web.site.path;
      let warnedOfProxy = false;
      let serve: Middleware | undefined;
      return (ctx, next) => {
        if (!warnedOfProxy && !ctx.app.proxy && ctx.get('x-forwarded-for')) {
          warnedOfProxy = true;
          web.log.warn(
            {},
            'ignoring X-Forwarded-For, so all callers share one throttle: set trustedProxies, or app.proxy in your own app',
          );
        }
        // At the first request, when the app has taken all that it will.
        serve ??= serveRoutes(web, mountPath, remainingRoutes(core, services, taken));
        return serve(ctx, next);
      };
    },
    signIn: (ctx, identity, password) => signInWithPassword(services, ctx, { identity, password }),
    on: core.events.on,
    logout: services.logout,
    close: core.close,
  };
}

/** A built-in page or chain beside the app's own would be a way round the app's rules, so it is not served. */
function remainingRoutes(core: Core, services: Services, taken: ReadonlySet<Takeable>): Route[] {
  const hasLoginPage = !taken.has('chain') || taken.has('login');
  const hasConsentPage = !taken.has('chain') || taken.has('consent');
  const authorize: Route = {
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
  };
  // An app that has taken the handler may also have mounted it after these routes.
  const tokenChain = taken.has('token') ? [] : [core.endpoints.token];

  return [
    ...(taken.has('chain') ? [] : [authorize]),
    { methods: ['POST'], path: PATHS.token, audience: 'program', chain: tokenChain },
    ...core.endpoints.routes,
    ...(hasLoginPage ? [...loginRoutes(services), ...accountRoutes(services)] : []),
    ...(hasConsentPage ? consentRoutes(services, { hasLoginPage }) : []),
    ...deviceRoutes(services),
    ...logoutRoutes(services, { hasLoginPage }),
    ...core.assets.routes,
    ...probeRoutes(services),
  ];
}
