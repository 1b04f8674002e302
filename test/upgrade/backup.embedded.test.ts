import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { scratchFolder } from '../support/lifetime.js';
import { serve } from '../support/server.js';
import { LASTING, liveIn, settingsOf, useAll } from './lived-in.js';

test("a copy of a stopped server's data directory opens whole", async () => {
  const original = await serve(LASTING);
  const held = await liveIn(original);
  await original.stop();
  const dataDir = scratchFolder();
  cpSync(original.settings.dataDir, dataDir, { recursive: true });
  await useAll(await serve({ ...settingsOf(held), dataDir }), held);

  // A PGlite on another major version cannot open what users have stored, and needs a way to carry it over first.
  expect(readFileSync(join(dataDir, 'database/PG_VERSION'), 'utf8').trim()).toBe('19');
});
