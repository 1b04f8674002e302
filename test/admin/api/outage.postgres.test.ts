import { expect, inject, test } from 'vitest';
import { adminToken, apiAs, OPS } from '../../support/admin-api.js';
import { queryPostgres } from '../../support/database.js';
import { SETTINGS } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

test('without its database the API answers with a 503 problem, and does not call the token bad', async () => {
  const server = await serve({ clients: [...SETTINGS.clients, OPS] });
  const api = apiAs(server, await adminToken(server));
  const name = new URL(server.settings.database).pathname.slice(1);
  const admin = (sql) => queryPostgres(inject('postgresUrl'), sql);

  await admin(`alter database ${name} allow_connections false`);
  await admin(`select pg_terminate_backend(pid, 5000) from pg_stat_activity where datname = '${name}'`);
  const { status, headers, body } = await api('GET /users');
  expect([status, headers.get('content-type'), headers.get('retry-after')]).toEqual([
    503,
    'application/problem+json',
    '5',
  ]);
  expect(body).toMatchObject({ status: 503, code: 'temporarily_unavailable' });

  await admin(`alter database ${name} allow_connections true`);
  expect((await api('GET /users')).status).toBe(200);
});
