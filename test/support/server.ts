import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import Koa from 'koa';
import { ownerActor } from '../../src/core/operations/actor.js';
import { createAuthorizationServer } from '../../src/index.js';
import { parseSettings } from '../../src/server/settings.js';
import { startServer } from '../../src/server/standalone.js';
import { databaseFor, sqlOn } from './database.js';
import { SETTINGS } from './fixtures.js';
import { afterwards } from './lifetime.js';
import { protocolOf } from './protocol.js';

/** The standalone server on a free port, with the fixtures' settings and an empty database unless one is given. */
export async function serve(overrides = {}, options = {}) {
  const storage = overrides.dataDir ? {} : await databaseFor(overrides);
  const settings = { ...SETTINGS, port: 0, ...storage, ...overrides };
  const { context, demo, routing, stop } = await startServer(parseSettings(settings), options);
  let stopping;
  const stopOnce = () => {
    stopping ??= stop();
    return stopping;
  };
  afterwards(stopOnce);

  const { port } = context.settings;
  return {
    ...protocolOf(context.web.site.issuer),
    settings,
    port,
    demo,
    listRoutes: routing.listRoutes,
    sql: sqlOn(context.database),
    events: context.events,
    perform: (name, input, streams) => context.perform(ownerActor('app'), name, input, streams),
    stop: stopOnce,
    async restart(changes = {}, newOptions = options) {
      await stopOnce();
      return serve({ ...settings, port, ...changes }, newOptions);
    },
  };
}

/** A loopback HTTP server. Its handler can also be set later, through `server.on('request')`. */
export async function listen(handler) {
  const server = createServer(handler);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => {
    server.close();
    server.closeAllConnections();
  };
  afterwards(close);
  return { server, close, origin: `http://127.0.0.1:${server.address().port}` };
}

/** A Koa app with the server inside it. `mount(app, oauth)` adds the middleware. */
export async function embed(mount, { path = '', ...overrides } = {}) {
  const { server, origin } = await listen();
  const issuer = `${origin}${path}`;
  const oauth = await createAuthorizationServer({
    ...SETTINGS,
    issuer,
    ...(await databaseFor(overrides)),
    ...overrides,
  });
  afterwards(() => oauth.close());
  const app = new Koa();
  const errors = [];
  app.on('error', (error) => errors.push(error));
  await mount(app, oauth);
  server.on('request', app.callback());
  return { ...protocolOf(issuer), origin, oauth, errors };
}

/** For a program that must be told its port. It is below those that the system hands out, so no other test gets it meanwhile. */
export async function freePort() {
  const port = randomInt(20_000, 32_768);
  const probe = createServer().listen(port, '127.0.0.1');
  try {
    await once(probe, 'listening');
  } catch (error) {
    if (error.code === 'EADDRINUSE') return freePort();
    throw error;
  }
  await once(probe.close(), 'close');
  return String(port);
}
