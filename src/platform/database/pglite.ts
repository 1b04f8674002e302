// PostgreSQL ends its process when it cannot go on, as when the write-ahead log cannot be written, and recovers at the
// next start. PGlite swallows that end and runs further statements on what is left, where they loop for ever and block
// the event loop. So the end is noticed here, and nothing enters that PostgreSQL again.
import { type Extension, type messages, PGlite, type PGliteOptions } from '@electric-sql/pglite';
import { DatabaseUnavailable } from './database.js';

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
