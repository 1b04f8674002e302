// The server on its own: a Koa app that mounts nothing but what any app can.

import Koa, { type Middleware } from 'koa';
import { PATHS } from '../core/paths.js';
import { issuerOf, type Settings } from '../core/settings/schema.js';
import { createDemo, type Demo, demoModule, withDemoAccount, withDemoClients } from '../features/demo/index.js';
import { answerFailures } from '../platform/http/failures.js';
import { listen } from '../platform/http/listen.js';
import { seeOther } from '../platform/http/redirect.js';
import { Refusal } from '../platform/http/refusal.js';
import { logRequests } from '../platform/http/request-log.js';
import type { Site } from '../platform/http/site.js';
import { phrase } from '../platform/i18n/phrase.js';
import { createLogger } from '../platform/log/logger.js';
import { openServer, type Server } from './authorization-server.js';
import type { Routing } from './routing.js';
import { keyringOf } from './stores.js';

/** A successful request for one of these is logged only at the level debug. */
const ROUTINE_PATHS = /\/(healthz|readyz|revocations|oauth2\/assets\/.+)$/;

interface RunningServer extends Server {
  demo?: Demo;
  stop(): Promise<void>;
}

/** The standalone server has no mount path, and its admin API and console are on by default. */
export function asStandalone(given: Settings): Settings {
  return { ...given, mountPath: undefined, admin: { enabled: given.admin.enabled ?? true } };
}

export async function startServer(given: Settings, options: { demo?: boolean } = {}): Promise<RunningServer> {
  const log = createLogger(given.log);
  // It listens first, so that a taken port is reported at once, and so that the issuer can follow the port.
  const listener = await listen(given.host, given.port);
  let close: (() => Promise<void>) | undefined;
  try {
    const settings = asStandalone({ ...given, port: listener.port });
    const demo = options.demo ? createDemo(settings, keyringOf(settings)) : undefined;
    const server = await openServer({
      settings: demo ? withDemoClients(settings, demo) : settings,
      log,
      moreModules: demo && [demoModule(demo)],
      wrapUsers: demo && ((source) => withDemoAccount(source, demo)),
    });
    close = server.oauth.close;
    listener.serve(createApp(server, demo).callback());
    log.info({ issuer: issuerOf(settings), host: settings.host, port: settings.port }, 'listening');
    return { ...server, demo, stop: () => listener.close().then(close) };
  } catch (error) {
    await listener.close().then(close);
    throw error;
  }
}

function createApp({ context, oauth, routing }: Server, demo: Demo | undefined): Koa {
  const { web, settings, metrics } = context;
  const { trustedProxies = 0 } = settings;
  const app = new Koa({ proxy: trustedProxies > 0, maxIpsCount: trustedProxies });
  // Every other error has been answered by now, so Koa reports only connections that broke.
  app.on('error', (error) => web.log.debug({ cause: error.message }, 'connection failed'));

  const home = demo?.pageUrl ?? web.site.url(PATHS.account);
  const homePaths = [web.site.path, `${web.site.path}/`];
  app.use(refuseUnreadableUrls);
  app.use(logRequests(web.log, ROUTINE_PATHS));
  app.use(answerFailures(web, 'person'));
  if (web.site.path) app.use(restoreStrippedPath(web.site, routing));
  app.use(oauth.routes());
  app.use((ctx) => {
    metrics?.measure(ctx);
    if (homePaths.includes(ctx.path)) return seeOther(ctx, home);
    const wayBack = { href: home, label: phrase('core.notFound.home') };
    throw new Refusal(404, 'not_found', phrase('core.notFound.text'), {
      title: phrase('core.notFound.title'),
      wayBack,
    });
  });
  return app;
}

/** Node accepts request targets, such as `http://[`, on which Koa's `ctx.path` throws. */
const refuseUnreadableUrls: Middleware = (ctx, next) => {
  // A client that appends a path to an issuer with a trailing slash sends two slashes.
  const { req } = ctx;
  if (req.url?.startsWith('/')) {
    if (req.url.includes('//'))
      ctx.url = ctx.url.replace(/^[^?]*/, (path) => path.replace(/\/\/(?=\.well-known\/|oauth2\/)/, '/'));
    return next();
  }
  const url = URL.parse(ctx.url);
  if (!url?.pathname.startsWith('/')) return ctx.throw(400);
  ctx.url = `${url.pathname}${url.search}`;
  return next();
};

/** For an issuer with a path, a proxy may pass that path on or strip it. Probes come without it. */
function restoreStrippedPath({ path }: Site, { hasRoute }: Routing): Middleware {
  return (ctx, next) => {
    // With an issuer such as https://example.com/account, a stripped path can itself begin with the issuer's path.
    const looksWhole = `${ctx.path}/`.startsWith(`${path}/`) && !hasRoute(`${path}${ctx.path}`);
    if (!looksWhole && !hasRoute(ctx.path)) ctx.url = `${path}${ctx.url}`;
    return next();
  };
}
