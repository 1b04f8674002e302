import { setTimeout as sleep } from 'node:timers/promises';
import Koa from 'koa';
import { authenticate } from '../../src/guard/index.js';
import { API, INTROSPECTOR } from './fixtures.js';
import { toAnswer } from './protocol.js';
import { listen } from './server.js';

/** The options of an adapter for the fixtures' default resource, with its client. */
export const apiOf = ({ issuer }, more = {}) => ({
  issuer,
  audience: API,
  client: { id: INTROSPECTOR.client_id, secret: INTROSPECTOR.client_secret },
  ...more,
});

/** A Koa API that answers with its user, once the middleware has let the request through. */
export async function apiBehind(...middleware) {
  const app = new Koa({ proxy: true });
  const errors = [];
  app.on('error', (error) => errors.push(error));
  for (const each of middleware) app.use(each);
  app.use((ctx) => {
    ctx.body = ctx.state.user ?? { anonymous: true };
  });
  const { origin } = await listen(app.callback());
  const call = (token, { path = '/', headers, method } = {}) =>
    fetch(`${origin}${path}`, {
      method,
      headers: { ...(token !== undefined && { authorization: `Bearer ${token}` }), ...headers },
    }).then(toAnswer);
  return { origin, errors, call, outcome: async (...request) => outcomeOf(await call(...request)) };
}

export const guardedBy = (adapter, options) => apiBehind(authenticate([adapter].flat(), options));

/** "ok", or a refusal's status and code. */
export const outcomeOf = ({ status, body }) => (status === 200 ? 'ok' : `${status} ${body.code}`);

export const serviceToken = async (server, client, form) =>
  (await server.clientCredentials(client, form)).body.access_token;

/** The time within which a revocation is promised to reach every guard. */
export const oneSecond = () => sleep(1000);
