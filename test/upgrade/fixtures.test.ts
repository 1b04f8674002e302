import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';
import { test } from 'vitest';
import { ROOT } from '../support/command.js';
import { emptyDatabase, queryPostgres } from '../support/database.js';
import { serve } from '../support/server.js';
import { settingsOf, useAll } from './lived-in.js';

const FOLDER = `${ROOT}test/upgrade/fixtures`;

async function restore(sql) {
  const storage = await emptyDatabase();
  if (storage.database) await queryPostgres(storage.database, sql);
  else {
    const embedded = await PGlite.create(join(storage.dataDir, 'database'));
    await embedded.exec(sql).finally(() => embedded.close());
  }
  return storage;
}

test.each(readdirSync(FOLDER))('all that version %s stored still works', async (version) => {
  const read = (file) => readFileSync(join(FOLDER, version, file), 'utf8');
  const held = JSON.parse(read('held.json'));
  await useAll(await serve({ ...settingsOf(held), ...(await restore(read('database.sql'))) }), held);
});
