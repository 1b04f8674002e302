import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';

// A first start of PGlite takes seconds, so every test gets a copy of one empty database.
export default async function setup(project) {
  const scratch = mkdtempSync(join(tmpdir(), 'grantry-test-'));
  await (await PGlite.create(join(scratch, 'empty'))).close();
  project.provide('scratch', scratch);
  return () => rmSync(scratch, { recursive: true, force: true });
}
