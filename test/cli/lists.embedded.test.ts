import { once } from 'node:events';
import { expect, test } from 'vitest';
import { manyUsers } from '../features/import-export/files.js';
import { grantry, variablesOf } from '../support/command.js';
import { emptyDatabase } from '../support/database.js';
import { shell } from './shell.js';

test('a list whose reader waits for another command lets that have the database, and then goes on', async () => {
  const { cwd, env, json } = shell(
    { 'users.csv': `id,email,password_hash\n${manyUsers(5000)}` },
    variablesOf(await emptyDatabase()),
  );
  await json('users import users.csv');
  const list = grantry(['users', 'list', '--json'], { cwd, env });
  await once(list.child.stdout, 'data');
  list.child.stdout.pause();
  expect(await json('keys list')).toEqual([]);
  list.child.stdout.resume();
  expect([await list.exited, JSON.parse(list.stdout).length]).toEqual([0, 5000]);
});
