import { existsSync } from 'node:fs';
import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import type { Socket } from 'node:net';
import { join, resolve } from 'node:path';
import { type Extension, type messages, PGlite, type PGliteOptions } from '@electric-sql/pglite';
import type { Logger } from '../log/logger.js';
import { prepareDataDir } from '../settings/data-dir.js';
import { SetupError } from '../settings/setup-error.js';
import type { Database, Queryable } from './database.js';
import { DatabaseUnavailable } from './database.js';
import { lockDirectory } from './directory-lock.js';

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

// PostgreSQL ends its process when it cannot go on, as when the write-ahead log cannot be written, and recovers at the
// next start. PGlite swallows that end and runs further statements on what is left, where they loop for ever and block
// the event loop. So the end is noticed here, and nothing enters that PostgreSQL again.

const LAST_WORDS = /^\S+ \S+ \S+ \[\d+\] (?:PANIC|FATAL): +(.*)/;
// By SQLSTATE: insufficient resources, such as a full disk, and I/O errors.
const OUTAGE = /^(53|58)/;
// PostgreSQL's storage manager. Its errors, such as "File too large", can have the catch-all SQLSTATE.
const STORAGE_MANAGER = 'md.c';

type Protocol = PGlite['execProtocolStream'];

/** After a crash, which `onCrash` hears of once, every statement throws `DatabaseUnavailable`. */
export async function startPglite(options: PGliteOptions, onCrash: (cause: string) => void): Promise<PGlite> {
  let lastWords: string | undefined;
  let crash: string | undefined;
  let isStarted = false;

  function noteCrash(): void {
    if (crash) return;
    crash = lastWords ?? 'PostgreSQL aborted';
    if (isStarted) onCrash(crash);
  }

  function refuseAfterCrash(): void {
    if (crash) throw new DatabaseUnavailable(crash);
  }

  class GuardedPglite extends PGlite {
    /** Every message to PostgreSQL passes here, also the one with which `close()` would begin a last checkpoint. */
    override execProtocolRawSync(message: Uint8Array): ReturnType<PGlite['execProtocolRawSync']> {
      refuseAfterCrash();
      const answer = super.execProtocolRawSync(message);
      refuseAfterCrash();
      return answer;
    }

    override async execProtocolStream(...args: Parameters<Protocol>): ReturnType<Protocol> {
      try {
        return await super.execProtocolStream(...args);
      } catch (error) {
        const { severity, code = '', file, message } = error as messages.DatabaseError;
        if (severity === 'FATAL') noteCrash();
        refuseAfterCrash();
        throw OUTAGE.test(code) || file === STORAGE_MANAGER
          ? new DatabaseUnavailable(message, { cause: error })
          : error;
      }
    }
  }

  const watchAborts: Extension = {
    name: 'watch-aborts',
    setup: async (_pglite, emscriptenOpts) => ({ emscriptenOpts: { ...emscriptenOpts, onAbort: noteCrash } }),
  };
  const pglite = new GuardedPglite({
    ...options,
    extensions: { watchAborts },
    onStderr(line: string): boolean {
      lastWords = LAST_WORDS.exec(line)?.[1] ?? lastWords;
      return true;
    },
  });
  await pglite.waitReady.catch((error) => {
    throw lastWords ? new Error(lastWords, { cause: error }) : error;
  });
  isStarted = true;
  return pglite;
}
