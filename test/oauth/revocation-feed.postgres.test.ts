import { decodeJwt } from 'jose';
import pg from 'pg';
import { expect, test, vi } from 'vitest';
import { bearer } from '../../src/guard/index.js';
import { apiOf, guardedBy, oneSecond, serviceToken } from '../support/api.js';
import { appPool, connectionTo } from '../support/connections.js';
import { databaseFor } from '../support/database.js';
import { idsIn, pagedFollower, revokeMany } from '../support/feed.js';
import { API, INTROSPECTOR, MEMBER, SHOP, WORKER } from '../support/fixtures.js';
import { times } from '../support/protocol.js';
import { embed, serve } from '../support/server.js';

test('a revocation that began first and commits last is not skipped', async () => {
  const server = await serve();
  const { outcome } = await guardedBy(bearer(apiOf(server)));
  const slow = (await server.tokens(SHOP, {}, { user: MEMBER })).access_token;
  const quick = (await server.tokens(SHOP)).access_token;
  const connection = await connectionTo(server.settings.database);

  await connection.query('begin');
  await connection.query('update grantry.users set active = false where id = $1', [MEMBER.id]);
  await server.revoke(SHOP, quick);
  expect([await outcome(slow), await outcome(quick)]).toEqual(['ok', '401 token_revoked']);

  await connection.query('commit');
  await oneSecond();
  expect(await outcome(slow)).toBe('401 token_revoked');
});

test('instances take turns at one follower, and a late commit behind a page in the cache is not skipped', async () => {
  const storage = await databaseFor({});
  const servers = [await serve(storage), await serve(storage)];
  const connection = await connectionTo(storage.database);
  const [first, second] = [pagedFollower(...servers), pagedFollower(...servers)];
  await Promise.all([first.catchUp(), second.catchUp()]);

  await connection.query('begin');
  const slow = await revokeMany({ sql: async (...query) => (await connection.query(...query)).rows }, 1);
  const ids = await revokeMany(servers[0], 10_001);
  await oneSecond();
  const heardFirst = idsIn(await first.catchUp());
  await connection.query('commit');
  await oneSecond();

  for (const heard of [[...heardFirst, ...idsIn(await first.catchUp())], idsIn(await second.catchUp())])
    expect([...new Set(heard)].sort()).toEqual([...slow, ...ids].sort());
});

/** A server whose pool records each statement, and fails those that match `link.failing`. */
async function serveRecorded() {
  const link = { statements: [], failing: undefined };
  class Client extends pg.Client {
    query(query, ...rest) {
      const text = query.text ?? query;
      link.statements.push(text);
      return link.failing?.test(text)
        ? Promise.reject(new Error('Connection terminated'))
        : super.query(query, ...rest);
    }
  }
  const { database: connectionString } = await databaseFor({});
  const database = appPool({ connectionString, Client });
  const server = await embed((app, oauth) => app.use(oauth.routes()), { database });
  const sql = async (...query) => (await database.query(...query)).rows;
  return { server: { ...server, sql }, link };
}

test('followers share the reads of the database, when it is quiet and after a mass revocation', async () => {
  const { server, link } = await serveRecorded();
  const count = (text) => link.statements.filter((statement) => statement.includes(text)).length;
  const followers = Array.from({ length: 20 }, () => pagedFollower(server));
  await Promise.all(followers.map(({ catchUp }) => catchUp()));

  link.statements.length = 0;
  const startedAt = performance.now();
  await Promise.all(followers.map(async ({ ask }) => times(10, ask)));
  expect(count('grantry.revocations')).toBeLessThanOrEqual(1 + (performance.now() - startedAt) / 300);

  await revokeMany(server, 10_001);
  await oneSecond();
  const [model, ...others] = followers;
  for (const { form } of others) form.cursor = model.form.cursor;
  link.statements.length = 0;
  for (const answers of await Promise.all(followers.map(({ catchUp }) => catchUp())))
    expect(idsIn(answers)).toHaveLength(10_001);
  expect(count('with page')).toBe(3);
});

test('an instance that is cut off from the database does not answer from its view', async () => {
  const { server, link } = await serveRecorded();
  const { ask, catchUp, form } = pagedFollower(server);
  await catchUp();
  link.failing = /./;
  expect((await server.post('/oauth2/revocations', INTROSPECTOR, { cursor: form.cursor })).status).toBe(503);
  await oneSecond();
  await expect(ask()).rejects.toThrow('503');
  link.failing = undefined;
});

test('a guard that knows that it is behind does not fall back on its copy', async () => {
  const { server, link } = await serveRecorded();
  const { outcome } = await guardedBy(bearer(apiOf(server, { maxStaleness: 600 })));
  const [token, other] = await times(2, () => serviceToken(server, WORKER));
  expect(await outcome(token)).toBe('ok');

  link.failing = /with page/;
  await server.sql(
    `insert into grantry.revocations (type, id, resources, expires_at)
     select 'token', case when n = 5001 then $1 else n::text end, array[$2], now() + interval '10 minutes'
     from generate_series(1, 5001) as n`,
    [decodeJwt(token).jti, API],
  );
  await vi.waitFor(async () => expect(await outcome(other)).toBe('503 issuer_unavailable'), 20_000);
  expect(await outcome(token)).toBe('503 issuer_unavailable');
  link.failing = undefined;
  await vi.waitFor(async () => expect(await outcome(token)).toBe('401 token_revoked'), 20_000);
  expect(await outcome(other)).toBe('ok');
});
