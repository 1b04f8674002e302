import { expect, test } from 'vitest';
import { manyUsers } from '../features/import-export/files.js';
import { variablesOf } from '../support/command.js';
import { emptyDatabase, queryPostgres } from '../support/database.js';
import { OWNER } from '../support/fixtures.js';
import { shell } from './shell.js';

test('a list of several pages opens the database once', async () => {
  const place = await emptyDatabase();
  const sql = (text) => queryPostgres(place.database, text);
  const files = {
    'users.csv': `id,email,password_hash\n${manyUsers(1200)}`,
    'owner.json': JSON.stringify({ users: [OWNER] }),
  };
  const { json } = shell(files, variablesOf(place));
  await json('users import users.csv');
  // Each opening tries to create the declared user, which this notes and prevents.
  await sql(`create table public.openings ();
    create function public.note() returns trigger language plpgsql
      as 'begin insert into public.openings default values; return null; end';
    create trigger note before insert on grantry.users for each row execute function public.note();
    create function public.skip() returns trigger language plpgsql as 'begin return null; end';
    create trigger skip before insert on grantry.declared_users for each row execute function public.skip()`);
  expect(await json('users list --config owner.json')).toHaveLength(1200);
  expect(await sql('select from public.openings')).toHaveLength(1);
});
