import { expect, inject, test } from 'vitest';
import { emptyDatabase } from '../../support/database.js';
import { moduleWith, spy } from '../../support/modules.js';
import { serve } from '../../support/server.js';

const FIRST = {
  'migrations/0001.sql': 'create table grantry.books (title text); insert into grantry.books values (1)',
};
const BOTH = { 'migrations/0002.sql': 'insert into grantry.books values (2)', ...FIRST };
const titles = async (server) => (await server.sql('select title from grantry.books')).map(({ title }) => title);

test('each file is applied once and in order, also when instances start together', async () => {
  const settings = { ...(await emptyDatabase()), modules: [moduleWith({}, BOTH)] };
  const [server] = await Promise.all(Array.from({ length: inject('postgresUrl') ? 3 : 1 }, () => serve(settings)));
  expect(await titles(await server.restart())).toEqual(['1', '2']);
});

test('a database opens without a module that migrated it, and the module can come back', async () => {
  const first = await serve({ modules: [moduleWith({}, FIRST)] });
  const without = await first.restart({ modules: [] });
  const namesake = moduleWith({ name: 'other' }, { 'migrations/0001.sql': 'insert into grantry.books values (3)' });
  expect(await titles(await without.restart({ modules: [moduleWith({}, BOTH), namesake] }))).toEqual(['1', '2', '3']);
});

test('a file that fails is named and leaves nothing, and an older module is refused', async () => {
  const server = await serve();
  const restart = (files) => server.restart({ modules: [moduleWith({}, files)] });
  await expect(restart({ ...FIRST, 'migrations/0002.sql': 'selec 1' })).rejects.toThrow(/0002.sql failed.*syntax/);
  const mended = await restart(BOTH);
  expect(await titles(mended)).toEqual(['1', '2']);
  await mended.stop();
  await expect(restart(FIRST)).rejects.toThrow('0002.sql of the module shelf');
});

test("a module's tables follow the schema, and its transaction is all or nothing", async () => {
  const shelf = spy({}, FIRST);
  const server = await serve({ schema: 'auth', modules: [shelf.module] });
  const failing = shelf.context.database.transaction(async ({ query }) => {
    await query('delete from grantry.books');
    throw new Error('undo');
  });
  await expect(failing).rejects.toThrow('undo');
  expect(await server.sql('select title from auth.books')).toEqual([{ title: '1' }]);
});
