import { randomBytes } from 'node:crypto';
import { cpSync, existsSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { inject } from 'vitest';
import { migrate } from '../../src/platform/database/migrate.js';
import { openPostgres } from '../../src/platform/database/postgres.js';
import { createLogger } from '../../src/platform/log/logger.js';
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

/** The folder of an embedded database to copy. The first worker that needs it makes it. */
async function embeddedTemplate({ migrated }) {
  const template = join(inject('scratch'), migrated ? 'migrated' : 'empty');
  if (existsSync(template)) return template;

  const { openEmbedded } = await import('../../src/platform/database/embedded.js');
  const [dataDir, log] = [scratchFolder(), createLogger({ level: 'silent' })];
  const database = await openEmbedded(dataDir, log);
  if (migrated) await migrate(database, 'grantry', log);
  // Nothing opens these two, and they are two thirds of the files.
  await database.query('update pg_database set datistemplate = false');
  for (const name of ['template0', 'template1']) await database.query(`drop database ${name}`);
  await database.close();
  try {
    renameSync(join(dataDir, 'database'), template);
  } catch (error) {
    // Another worker may have been quicker.
    if (!existsSync(template)) throw error;
  }
  return template;
}

/** The name of a migrated PostgreSQL database to copy. The first worker that needs it makes it. */
async function postgresTemplate(admin) {
  const name = `${inject('databasePrefix')}template`;
  const client = new pg.Client(admin);
  await client.connect();
  try {
    await client.query('select pg_advisory_lock(hashtext($1))', [name]);
    if ((await client.query('select from pg_database where datname = $1', [name])).rowCount > 0) return name;
    await client.query(`create database ${name}`);
    const log = createLogger({ level: 'silent' });
    const database = await openPostgres(urlOf(admin, name), log);
    await migrate(database, 'grantry', log).finally(database.close);
    return name;
  } finally {
    await client.end();
  }
}

const urlOf = (admin, name) => Object.assign(new URL(admin), { pathname: name }).href;
let migratedOnPostgres;

/** The settings for an empty database of the suite's kind. */
export const emptyDatabase = () => newDatabase({ migrated: false });

/** For a server that a test starts at once. The database already has the tables, but no keys or other data. */
export const databaseFor = ({ schema }) => newDatabase({ migrated: !schema });

async function newDatabase({ migrated }) {
  const dataDir = scratchFolder();
  const admin = inject('postgresUrl');
  if (!admin) {
    cpSync(await embeddedTemplate({ migrated }), join(dataDir, 'database'), { recursive: true });
    afterwards(() => rmSync(dataDir, { recursive: true, force: true }));
    return { dataDir };
  }
  const name = `${inject('databasePrefix')}${randomBytes(6).toString('hex')}`;
  migratedOnPostgres ??= postgresTemplate(admin);
  const template = await migratedOnPostgres;
  await queryPostgres(admin, `create database ${name} template ${migrated ? template : 'default'}`);
  afterwards(() => queryPostgres(admin, `drop database ${name} with (force)`));
  return { dataDir, database: urlOf(admin, name) };
}
