import { cpSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ROOT, run } from '../support/command.js';
import { scratchFolder } from '../support/lifetime.js';

test('the source compiles without the folder of the portal and its one line', async () => {
  const cwd = scratchFolder();
  for (const path of ['src', 'tsconfig.json', 'package.json'])
    cpSync(join(ROOT, path), join(cwd, path), { recursive: true });
  symlinkSync(join(ROOT, 'node_modules'), join(cwd, 'node_modules'));
  rmSync(join(cwd, 'src/features/portal'), { recursive: true });
  const list = join(cwd, 'src/features/index.ts');
  writeFileSync(list, readFileSync(list, 'utf8').replace(/^export \{ portal \}.*\n/m, ''));

  const compiler = run(join(ROOT, 'node_modules/.bin/tsc'), ['--noEmit'], { cwd });
  expect(await compiler.exited, compiler.output).toBe(0);
});
