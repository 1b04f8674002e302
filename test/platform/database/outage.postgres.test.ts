import { expect, inject, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { queryPostgres } from '../../support/database.js';
import { SHOP, SPA } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

test('without its database the server answers 503 and never a refusal, then recovers by itself', async () => {
  const server = await serve();
  const agent = createAgent();
  const { access_token, refresh_token } = await server.tokens(SHOP, {}, { agent });
  const name = new URL(server.settings.database).pathname.slice(1);
  const admin = (sql) => queryPostgres(inject('postgresUrl'), sql);

  await admin(`alter database ${name} allow_connections false`);
  await admin(`select pg_terminate_backend(pid, 5000) from pg_stat_activity where datname = '${name}'`);
  for (const answer of [
    await server.request('/readyz'),
    await server.refresh(SHOP, refresh_token),
    await server.post('/oauth2/introspect', SHOP, { token: access_token }),
    await server.revoke(SHOP, access_token),
    await server.userinfo(access_token),
    await agent.send(server.authorizeUrl()),
    await createAgent().send(server.authorizeUrl()),
  ]) {
    expect([answer.status, answer.headers.get('retry-after'), answer.headers.get('location')]).toEqual([
      503,
      '5',
      null,
    ]);
  }
  const origin = 'https://spa.example';
  const fromBrowser = await server.post(
    '/oauth2/token',
    SPA,
    { grant_type: 'refresh_token', refresh_token },
    { origin },
  );
  expect([fromBrowser.status, fromBrowser.headers.get('access-control-allow-origin')]).toEqual([503, origin]);
  for (const path of ['/healthz', '/oauth2/jwks', '/.well-known/openid-configuration']) {
    expect((await server.request(path)).status).toBe(200);
  }

  await admin(`alter database ${name} allow_connections true`);
  expect((await server.request('/readyz')).status).toBe(200);
  expect((await server.refresh(SHOP, refresh_token)).status).toBe(200);
});
