import { randomUUID } from 'node:crypto';
import Koa from 'koa';
import { createLogger } from '../../../src/platform/log/logger.js';
import { openServer } from '../../../src/server/authorization-server.js';
import { parseSettings } from '../../../src/server/settings.js';
import { emptyDatabase, sqlOn } from '../../support/database.js';
import { INTROSPECTOR, SETTINGS } from '../../support/fixtures.js';
import { afterwards } from '../../support/lifetime.js';
import { protocolOf } from '../../support/protocol.js';
import { listen } from '../../support/server.js';

/** An embedded server with both its management calls and its SQL at hand. */
export async function keyServer(overrides = {}) {
  const { server: http, origin } = await listen();
  const settings = parseSettings({ ...SETTINGS, issuer: origin, ...(await emptyDatabase()), ...overrides });
  const { oauth, context } = await openServer({ settings, log: createLogger(settings.log) });
  afterwards(oauth.close);
  http.on('request', new Koa().use(oauth.routes()).callback());

  const server = protocolOf(origin);
  const sql = sqlOn(context.database);
  async function newUser(roles = [], id = randomUUID()) {
    await sql('insert into grantry.users (id, username_key, roles) values ($1, $1, $2)', [id, roles]);
    return id;
  }
  return { server, oauth, sql, newUser, ask: (key) => server.introspect(INTROSPECTOR, key) };
}
