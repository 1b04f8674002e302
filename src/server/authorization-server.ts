// The server as an app sees it: middleware, wired in request order.
import type { Context, Middleware } from 'koa';
import { authorizationHandler } from '../authorize/handler.js';
import type { AuthorizeMiddleware } from '../authorize/request.js';
import { validateAuthorization } from '../authorize/validate.js';
import { answerFailures } from '../http/failures.js';
import { type Route, serveRoutes } from '../http/routes.js';
import { endSession, sessionMiddleware } from '../http/session.js';
import { PATHS } from '../http/site.js';
import { accountRoutes } from '../modules/account/connected-apps.js';
import { consentRoutes, consentStep } from '../modules/consent/consent.js';
import { probeRoutes } from '../modules/probes.js';
import type { Services } from '../modules/services.js';
import { loginRoutes, loginStep } from '../modules/sign-in/login.js';
import { logoutRoutes } from '../modules/sign-in/logout.js';
import { createSignIn } from '../users/sign-in.js';
import type { Core } from './core.js';

export interface AuthorizationServer {
  readonly issuer: string;
  /** koa-session on the database. It does nothing where the app already has a session. */
  session(): Middleware;
  /** Answers a bad authorization request, and puts a good one in `ctx.state.authorizationRequest`. */
  validateAuthorization(): Middleware;
  /** The built-in login page, as a step of your chain. */
  login(): AuthorizeMiddleware;
  /** The built-in consent page, as a step of your chain. */
  consent(): AuthorizeMiddleware;
  /** Answers the client with a code or an error. */
  authorizationHandler(): Middleware;
  /** `POST /oauth2/token` */
  tokenHandler(): Middleware;
  /** Every other endpoint, and those two if the app has not taken their middleware. */
  routes(): Middleware;
  /** Ends the browser's session. The route needs one. */
  logout(ctx: Context): Promise<void>;
  /** Closes the database, unless it is the app's own pool. */
  close(): Promise<void>;
}

type Takeable = 'chain' | 'token' | 'login' | 'consent';

export function toAuthorizationServer(core: Core): AuthorizationServer {
  const { settings, database, web, users, clients, resources, tokens, validateLogout, endpoints } = core;
  const services: Services = {
    ...{ web, database, clients, resources, users, validateLogout },
    consents: tokens.consents,
    signIn: createSignIn({ database, keyring: web.keyring, users, throttle: settings.throttle }),
    session: sessionMiddleware(web, database, settings.sessions.maxTtl),
    validateAuthorization: validateAuthorization(core),
  };
  const answerAsJson = answerFailures(web, 'program');

  const taken = new Set<Takeable>();
  function take<Part>(name: Takeable, part: Part): Part {
    taken.add(name);
    return part;
  }

  return {
    issuer: web.site.issuer,
    session: () => services.session,
    validateAuthorization: () => take('chain', services.validateAuthorization),
    login: () => take('login', loginStep(services)),
    consent: () => take('consent', consentStep(services)),
    authorizationHandler: () => take('chain', authorizationHandler(core)),
    tokenHandler: () => take('token', (ctx, next) => answerAsJson(ctx, () => endpoints.token(ctx, next))),
    routes(): Middleware {
      const mountPath = settings.mountPath?.replace(/\/$/, '') ?? web.site.path;
      let serve: Middleware | undefined;
      return (ctx, next) => {
        // At the first request, when the app has taken all that it will.
        serve ??= serveRoutes(web, mountPath, remainingRoutes(core, services, taken));
        return serve(ctx, next);
      };
    },
    logout: async (ctx) => endSession(ctx),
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
  const token: Route = { methods: ['POST'], path: PATHS.token, audience: 'program', chain: [core.endpoints.token] };

  return [
    ...(taken.has('chain') ? [] : [authorize]),
    ...(taken.has('token') ? [] : [token]),
    ...core.endpoints.routes,
    ...(hasLoginPage ? [...loginRoutes(services), ...accountRoutes(services)] : []),
    ...(hasConsentPage ? consentRoutes(services, { hasLoginPage }) : []),
    ...logoutRoutes(services, { hasLoginPage }),
    ...core.assets.routes,
    ...probeRoutes(services),
  ];
}
