import { execFileSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'vitest';
import { ROOT } from '../support/command.js';
import { emptyDatabase } from '../support/database.js';
import { scratchFolder } from '../support/lifetime.js';
import { serve } from '../support/server.js';
import { hashAtFullCost } from '../support/slow-crypto.js';
import { LASTING, liveIn, settingsOf, useAll } from './lived-in.js';

/** As statements alone, which PGlite takes too. */
function keepAsFixture(name, database, held) {
  const folder = `${ROOT}test/upgrade/fixtures/${name}`;
  const flags = ['--schema=grantry', '--no-owner', '--inserts'];
  const dump = execFileSync('pg_dump', [...flags, database], { encoding: 'utf8' });
  mkdirSync(folder);
  writeFileSync(`${folder}/database.sql`, dump.replace(/^(\\|--).*\n/gm, '').replace(/\n{2,}/g, '\n'));
  writeFileSync(`${folder}/held.json`, `${JSON.stringify(held, null, 2)}\n`);
}

test('a backup that is taken while the server runs restores whole, by the commands of the manual', async () => {
  // A fixture must hold what a real server stores.
  if (process.env.NEW_FIXTURE) hashAtFullCost();
  const [original, restored] = [await emptyDatabase(), await emptyDatabase()];
  const held = await liveIn(await serve({ ...LASTING, ...original }));
  if (process.env.NEW_FIXTURE) keepAsFixture(process.env.NEW_FIXTURE, original.database, held);

  const file = join(scratchFolder(), 'grantry.dump');
  execFileSync('pg_dump', ['--format=custom', '--schema=grantry', `--file=${file}`, original.database]);
  execFileSync('pg_restore', ['--no-owner', '--single-transaction', `--dbname=${restored.database}`, file]);
  await useAll(await serve({ ...settingsOf(held), ...restored }), held);
});
