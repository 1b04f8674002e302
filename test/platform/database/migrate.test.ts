import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ROOT } from '../../support/command.js';
import { serve } from '../../support/server.js';

test('every migration is applied once, and all tables are in our schema', async () => {
  const server = await (await serve()).restart();
  const applied = await server.sql('select name from grantry.migrations order by name');
  expect(applied.map(({ name }) => name)).toEqual(readdirSync(`${ROOT}migrations`));
  expect(await server.sql("select tablename from pg_tables where schemaname = 'public'")).toEqual([]);
});

test('a database that a newer version has migrated is refused', async () => {
  const server = await serve();
  await server.sql("insert into grantry.migrations (name) values ('9999_future.sql')");
  await expect(server.restart()).rejects.toThrow(/newer Grantry.*9999_future/);
});
