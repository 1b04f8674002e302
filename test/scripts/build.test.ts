import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, run } from '../support/command.js';
import { scratchFolder } from '../support/lifetime.js';

test('a build without the dependencies says to install them, and keeps the last build', async () => {
  const cwd = scratchFolder({ 'dist/index.js': '' });
  const build = run(process.execPath, [`${ROOT}scripts/build.js`], { cwd });
  expect(await build.exited).toBe(1);
  expect(build.output).toContain('First run "npm install"');
  expect(existsSync(join(cwd, 'dist/index.js'))).toBe(true);
});
