import { expect, test } from 'vitest';
import { openDatabase } from '../../../src/platform/database/open.js';
import { createLogger } from '../../../src/platform/log/logger.js';
import { parseSettings } from '../../../src/server/settings.js';
import { emptyDatabase } from '../../support/database.js';
import { afterwards } from '../../support/lifetime.js';

const database = await openDatabase(parseSettings(await emptyDatabase()), createLogger({ level: 'silent' }));
afterwards(database.close);
await database.query('create table notes (id int primary key)');
const insert = (on, id) => on.query('insert into notes values ($1)', [id]);
const isStored = async (id) => (await database.query('select from notes where id = $1', [id])).length > 0;

test('a transaction whose work overlooks a failed statement is not reported as committed', async () => {
  const careless = database.transaction(async (on) => {
    await insert(on, 1);
    await insert(on, 1).catch(() => {});
  });
  await expect(careless).rejects.toThrow('rolled back');
  expect(await isStored(1)).toBe(false);
});

test('a transaction goes on after a failure that it takes back to a savepoint', async () => {
  await database.transaction(async (on) => {
    await insert(on, 2);
    await on.query('savepoint before');
    await insert(on, 2).catch(() => on.query('rollback to before'));
  });
  expect(await isStored(2)).toBe(true);
});

test('a transaction that has ended cannot reach the connection that others now use', async () => {
  const ended = await database.transaction(async (on) => on);
  await expect(insert(ended, 3)).rejects.toThrow(/transaction is closed/i);
  expect(await isStored(3)).toBe(false);
});
