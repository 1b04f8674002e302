import pg from 'pg';
import { expect, test } from 'vitest';
import { bearer } from '../../src/guard/index.js';
import { apiOf, guardedBy, oneSecond } from '../support/api.js';
import { MEMBER, SHOP } from '../support/fixtures.js';
import { afterwards } from '../support/lifetime.js';
import { serve } from '../support/server.js';

test('a revocation that began first and commits last is not skipped', async () => {
  const server = await serve();
  const { outcome } = await guardedBy(bearer(apiOf(server)));
  const slow = (await server.tokens(SHOP, {}, { user: MEMBER })).access_token;
  const quick = (await server.tokens(SHOP)).access_token;
  const connection = new pg.Client(server.settings.database);
  await connection.connect();
  afterwards(() => connection.end());

  await connection.query('begin');
  await connection.query('update grantry.users set active = false where id = $1', [MEMBER.id]);
  await server.revoke(SHOP, quick);
  expect([await outcome(slow), await outcome(quick)]).toEqual(['ok', '401 token_revoked']);

  await connection.query('commit');
  await oneSecond();
  expect(await outcome(slow)).toBe('401 token_revoked');
});
