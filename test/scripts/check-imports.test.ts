import { expect, test } from 'vitest';
import { ROOT, run } from '../support/command.js';
import { scratchFolder } from '../support/lifetime.js';

async function check(files) {
  const program = run(process.execPath, [`${ROOT}scripts/check-imports.js`, scratchFolder(files)]);
  return { status: await program.exited, output: program.stdout };
}

test.each([
  ['core/users/a.ts', "import { x } from '../../platform/log/x.js';"],
  ['features/portal/a.ts', "import { x } from '../account/index.js';"],
  ['oauth/engine/a.ts', "import 'oidc-provider/lib/x.js';"],
])('%s may say %j', async (file, source) => {
  expect(await check({ [file]: source })).toEqual({ status: 0, output: expect.stringContaining('one way') });
});

test.each([
  ['platform/http/a.ts', "import type { X } from '../../core/users/x.js';", 'core is not above platform'],
  ['admin/api/a.ts', "import { x } from '../../modules/x.js';", 'modules is not above admin'],
  ['cli/a.ts', "export { x } from '../testing/x.js';", 'testing is not above cli'],
  ['features/demo/a.ts', "await import('../../server/x.js');", 'server is not above features'],
  ['features/portal/a.ts', "import { x } from '../account/page.js';", 'only through its index.ts'],
  ['server/a.ts', "import { x } from '../features/mail/links.js';", 'only through its index.ts'],
  ['oauth/grants/a.ts', "import 'oidc-provider/lib/x.js';", 'only oauth/engine/ may'],
  ['guard/a.ts', "import pg from 'pg';", 'only platform/database/ may'],
  ['utils/a.ts', '', 'is in no row'],
])('%s may not say %j', async (file, source, reason) => {
  expect(await check({ [file]: source })).toEqual({ status: 1, output: expect.stringContaining(reason) });
});

test('features may not import each other in a circle', async () => {
  const { status, output } = await check({
    'features/a/index.ts': "import '../b/index.js';",
    'features/b/index.ts': "import '../c/index.js';",
    'features/c/index.ts': "import '../a/index.js';",
  });
  expect(status).toBe(1);
  expect(output).toContain('already depends on');
});
