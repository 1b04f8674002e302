import { existsSync } from 'node:fs';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { join, resolve } from 'node:path';
import { PGlite } from '@electric-sql/pglite';
import type { Logger } from '../log/logger.js';
import { prepareDataDir } from '../settings/data-dir.js';
import { SetupError } from '../settings/setup-error.js';
import type { Database, Queryable } from './database.js';
import { lockDirectory } from './directory-lock.js';
import { startPglite } from './pglite.js';

// The build makes it, because initdb would take most of a first start. It holds no table, key or secret.
const EMPTY_CLUSTER = new URL('../../../prepared/empty-cluster.tar.gz', import.meta.url);
// PGlite fills all its shared buffers with zeros at each start, 128 MB by default. The system caches the files anyway.
const START_PARAMS = [...PGlite.defaultStartParams, '-c', 'shared_buffers=16MB'];

/** PGlite, for development and evaluation: it never calls fsync, so a power cut can lose data. */
export async function openEmbedded(dataDir: string, log: Logger, onCall?: (socket: Socket) => void): Promise<Database> {
  prepareDataDir(dataDir);
  const unlock = await lockDirectory(dataDir, onCall);
  const pglite = await start(resolve(dataDir), log).catch(async (error) => {
    await unlock();
    throw new SetupError(
      `Cannot open the embedded database in ${dataDir} (${error?.message ?? 'a file cannot be read or written'}). If the disk is full, free some space. Otherwise restore the folder from a backup, or move it away to start empty.`,
    );
  });
  return {
    ...queryable(pglite),
    transaction: (work) =>
      pglite.transaction((inner) =>
        work({
          ...queryable(inner),
          slowQuery: queryable(inner).query,
          script: async (sql) => void (await inner.exec(sql)),
        }),
      ),
    async close(): Promise<void> {
      await pglite.close();
      await unlock();
    },
  };
}

async function start(dataDir: string, log: Logger): Promise<PGlite> {
  const folder = join(dataDir, 'database');
  // Present only during a first start, so one that was interrupted begins again instead of opening half a database.
  const unfinished = join(dataDir, 'database.unfinished');
  let loadDataDir: Blob | undefined;
  if (!existsSync(folder) || existsSync(unfinished)) {
    log.info({ dataDir }, 'creating the embedded database');
    await writeFile(unfinished, '');
    await rm(folder, { recursive: true, force: true });
    await mkdir(folder, { mode: 0o700 });
    loadDataDir = new Blob([await readFile(EMPTY_CLUSTER)], { type: 'application/gzip' });
  }
  const pglite = await startPglite({ dataDir: folder, loadDataDir, startParams: START_PARAMS }, (cause) =>
    log.error(
      { dataDir, cause },
      'the embedded database has stopped: free some disk space if it is short, then restart',
    ),
  );
  await rm(unfinished, { force: true });
  return pglite;
}

function queryable(source: Pick<PGlite, 'query'>): Queryable {
  return { query: async <Row>(sql: string, values?: unknown[]) => (await source.query<Row>(sql, values)).rows };
}
