import { expect, test } from 'vitest';
import { bearer, createGuard } from '../../src/guard/index.js';
import { createTestServer } from '../../src/testing/index.js';
import { appPool } from '../support/connections.js';
import { emptyDatabase, queryPostgres } from '../support/database.js';

const { database } = await emptyDatabase();
await queryPostgres(database, 'create schema grantry; create table grantry.users as select 1 as id');
const schemas = async () =>
  (await queryPostgres(database, "select nspname from pg_namespace where nspname like 'grantry%'")).length;

test("servers in the app's database share nothing, and leave it as it was", async () => {
  const pool = appPool({ connectionString: database });
  const [first, second] = await Promise.all([createTestServer({ database }), createTestServer({ database: pool })]);
  expect(await schemas()).toBe(3);
  await first.oauth.manage('users create', { username: 'only-here' });
  expect((await second.oauth.manage('users list', {})).items).toEqual([]);
  await first.close();

  const guard = createGuard([bearer({ ...second.api, introspect: true })]);
  const { user } = await guard({ url: '/', headers: { authorization: `Bearer ${await second.token('42', 'a')}` } });
  expect(user).toMatchObject({ id: '42', scopes: ['a'] });
  await second.close();
  expect(await schemas()).toBe(1);
  expect((await pool.query('select * from grantry.users')).rows).toEqual([{ id: 1 }]);
});

test('a start that fails leaves no schema, and none can be named', async () => {
  const failing = { name: 'failing', start: () => Promise.reject(new Error('does not start')) };
  await expect(createTestServer({ database, modules: [failing] })).rejects.toThrow('does not start');
  await expect(createTestServer({ database, schema: 'grantry' })).rejects.toThrow('Leave schema out');
  expect(await schemas()).toBe(1);
});
