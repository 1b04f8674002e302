import { randomBytes } from 'node:crypto';
import { mkdtempSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';

export default function setup(project) {
  const scratch = mkdtempSync(join(tmpdir(), 'grantry-test-'));
  const databasePrefix = `grantry_test_${randomBytes(4).toString('hex')}_`;
  project.provide('scratch', scratch);
  project.provide('databasePrefix', databasePrefix);
  return async () => {
    // This can take many seconds, during which vitest must still be able to hear its last worker exit.
    await rm(scratch, { recursive: true, force: true });
    if (!process.env.TEST_DATABASE_URL) return;
    const client = new pg.Client(process.env.TEST_DATABASE_URL);
    await client.connect();
    await client.query(`drop database if exists ${databasePrefix}template`).finally(() => client.end());
  };
}
