import { chmodSync, existsSync, mkdirSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { lockDirectory } from '../../../src/platform/database/directory-lock.js';
import { grantry, issuerOf, variablesOf } from '../../support/command.js';
import { emptyDatabase } from '../../support/database.js';
import { scratchFolder } from '../../support/lifetime.js';
import { serve } from '../../support/server.js';

const keysOf = async (started) => (await fetch(`${await issuerOf(started)}/oauth2/jwks`)).json();
const byKid = ({ keys }) => keys.map(({ kid }) => kid).sort();

test('a second server is refused the directory, and a killed one leaves it free with its data', async () => {
  const env = variablesOf(await emptyDatabase());
  const first = grantry(['serve'], { env });
  const keys = byKid(await keysOf(first));

  const second = grantry(['serve'], { env });
  expect(await second.exited).toBe(1);
  expect(second.output).toMatch(/^Another Grantry is using the embedded database.*GRANTRY_DATA_DIR.*\n$/);

  first.child.kill('SIGKILL');
  await first.exited;
  expect(byKid(await keysOf(grantry(['serve'], { env })))).toEqual(keys);
});

test.each([
  ['short', 'd'],
  ['too long for a socket', 'long-'.repeat(30)],
])('of several that lock a directory whose path is %s, one gets it until it lets go', async (_name, name) => {
  const folder = join(scratchFolder(), name);
  mkdirSync(folder);
  const results = await Promise.allSettled(Array.from({ length: 4 }, () => lockDirectory(folder)));
  const winners = results.filter(({ status }) => status === 'fulfilled');
  expect(winners).toHaveLength(1);
  await winners[0].value();
  await (await lockDirectory(folder))();
});

test.skipIf(process.platform === 'win32')("the socket's folder is closed to others, however it was found", async () => {
  const dataDir = scratchFolder();
  const folder = join(dataDir, 'lock');
  mkdirSync(folder);
  chmodSync(folder, 0o777);
  const release = await lockDirectory(dataDir);
  expect(statSync(folder).mode & 0o777).toBe(0o700);
  await release();
});

test('a first start that was interrupted begins again', async () => {
  const dataDir = scratchFolder({ 'database/PG_VERSION': '1', 'database.unfinished': '' });
  expect((await (await serve({ dataDir })).request('/readyz')).status).toBe(200);
  expect(existsSync(join(dataDir, 'database.unfinished'))).toBe(false);
});

test('a damaged database is reported and left alone', async () => {
  const { dataDir } = await emptyDatabase();
  writeFileSync(join(dataDir, 'database/global/pg_control'), 'damaged');
  const started = grantry(['serve'], { env: variablesOf({ dataDir }) });
  expect(await started.exited).toBe(1);
  expect(started.output).toMatch(/^Cannot open the embedded database.*move it away.*\n$/);
  expect(existsSync(join(dataDir, 'database/base'))).toBe(true);
});
