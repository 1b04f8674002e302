import { randomBytes } from 'node:crypto';
import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { inject } from 'vitest';
import { afterwards, scratchFolder } from './lifetime.js';

export async function queryPostgres(url, sql, values) {
  const client = new pg.Client(url);
  await client.connect();
  try {
    return (await client.query(sql, values)).rows;
  } finally {
    await client.end();
  }
}

/** For a test's own statements, which may handle far more rows than a request has time for. */
export const sqlOn = (database) => (sql, values) => database.transaction((on) => on.slowQuery(sql, values));

/** The settings for an empty database of the suite's kind. */
export async function emptyDatabase() {
  const dataDir = scratchFolder();
  const admin = inject('postgresUrl');
  if (!admin) {
    cpSync(join(inject('scratch'), 'empty'), join(dataDir, 'database'), { recursive: true });
    afterwards(() => rmSync(dataDir, { recursive: true, force: true }));
    return { dataDir };
  }
  const name = `grantry_test_${randomBytes(6).toString('hex')}`;
  await queryPostgres(admin, `create database ${name}`);
  afterwards(() => queryPostgres(admin, `drop database ${name} with (force)`));
  return { dataDir, database: Object.assign(new URL(admin), { pathname: name }).href };
}
