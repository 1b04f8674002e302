// The server on its own: a Koa app that mounts nothing but what any app can.
import Koa, { type Middleware } from 'koa';
import { issuerOf, type Settings } from '../config/schema.js';
import { answerFailures } from '../http/failures.js';
import { seeOther } from '../http/redirect.js';
import { Refusal } from '../http/refusal.js';
import { logRequests } from '../http/request-log.js';
import { serveRoutes } from '../http/routes.js';
import { PATHS, type Site } from '../http/site.js';
import { createLogger } from '../log/logger.js';
import { createDemo, type Demo, withDemoAccount, withDemoClients } from '../modules/demo/fixtures.js';
import { demoRoutes } from '../modules/demo/routes.js';
import { toAuthorizationServer } from './authorization-server.js';
import { type Core, openCore } from './core.js';
import { listen } from './listen.js';
import { keyringOf } from './records.js';

export interface RunningServer {
  core: Core;
  demo?: Demo;
  stop(): Promise<void>;
}

export async function startServer(given: Settings, options: { demo?: boolean } = {}): Promise<RunningServer> {
  const log = createLogger(given.log);
  // First, so that a taken port is reported at once, and so that the issuer can follow the port.
  const listener = await listen(given.host, given.port);
  try {
    const settings = { ...given, port: listener.port, mountPath: undefined };
    const demo = options.demo ? createDemo(settings, keyringOf(settings)) : undefined;
    const core = await openCore({
      settings: demo ? withDemoClients(settings, demo) : settings,
      log,
      wrapUsers: demo && ((source) => withDemoAccount(source, demo)),
    });
    listener.serve(createApp(core, demo).callback());
    log.info({ issuer: issuerOf(settings), host: settings.host, port: settings.port }, 'listening');
    return { core, demo, stop: () => listener.close().then(core.close) };
  } catch (error) {
    await listener.close();
    throw error;
  }
}

function createApp(core: Core, demo: Demo | undefined): Koa {
  const { web, settings } = core;
  const app = new Koa({ proxy: settings.trustedProxies > 0, maxIpsCount: settings.trustedProxies });
  // All that gets this far is a connection that broke.
  app.on('error', (error) => web.log.debug({ cause: error.message }, 'connection failed'));

  const home = demo?.pageUrl ?? web.site.url(PATHS.account);
  const homePaths = [web.site.path, `${web.site.path}/`];
  app.use(refuseUnreadableUrls);
  app.use(logRequests(web.log));
  app.use(answerFailures(web, 'person'));
  app.use(restoreStrippedPath(web.site));
  app.use(toAuthorizationServer(core).routes());
  if (demo) app.use(serveRoutes(web, web.site.path, demoRoutes(web, demo)));
  app.use((ctx) => {
    if (homePaths.includes(ctx.path)) return seeOther(ctx, home);
    const wayBack = { href: home, label: 'Go to the start page' };
    throw new Refusal(404, 'not_found', 'There is nothing at this address.', { title: 'Page not found', wayBack });
  });
  return app;
}

/** Node accepts request targets, such as `http://[`, on which Koa's `ctx.path` throws. */
const refuseUnreadableUrls: Middleware = (ctx, next) => {
  // A client that joins an issuer's trailing slash with a path sends two.
  if (ctx.url.startsWith('/')) {
    ctx.url = ctx.url.replace(/^[^?]*/, (path) => path.replace(/\/\/(?=\.well-known\/|oauth2\/)/, '/'));
    return next();
  }
  const url = URL.parse(ctx.url);
  if (!url?.pathname.startsWith('/')) return ctx.throw(400);
  ctx.url = `${url.pathname}${url.search}`;
  return next();
};

/** For an issuer with a path, a proxy may pass that path on or strip it. Probes come without it. */
function restoreStrippedPath({ path }: Site): Middleware {
  const isRoute = /^\/(oauth2|\.well-known|account|demo|healthz|readyz)(\/|$)/i;
  return (ctx, next) => {
    const rest = ctx.path.slice(path.length);
    const hasPath = ctx.path.startsWith(path) && (isRoute.test(rest) || rest === '' || rest === '/');
    if (!hasPath && ctx.path !== `${PATHS.oauthMetadata}${path}`) ctx.url = `${path}${ctx.url}`;
    return next();
  };
}
