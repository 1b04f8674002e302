import { expect, test } from 'vitest';
import { ROOT, run } from '../support/command.js';
import { scratchFolder } from '../support/lifetime.js';

test.each([
  ['db/a.ts', "import { x } from '../config/x.js';", 0],
  ['db/a.ts', "import type { X } from '../http/x.js';", 1],
  ['users/a.ts', "export { x } from '../clients/x.js';", 1],
  ['modules/demo/a.ts', "await import('../../server/x.js');", 1],
  ['tokens/a.ts', "import 'oidc-provider/lib/x.js';", 1],
  ['guard/a.ts', "import pg from 'pg';", 1],
  ['utils/a.ts', '', 1],
])('%s with %j exits with %i', async (file, source, code) => {
  const check = run(process.execPath, [`${ROOT}scripts/check-imports.js`, scratchFolder({ [file]: source })]);
  expect(await check.exited).toBe(code);
  expect(check.stdout).toContain(code ? file : 'one way');
});
