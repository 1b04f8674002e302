import { setTimeout as sleep } from 'node:timers/promises';
import type { OperationName, ResultOf } from '../core/operations/operations.js';
import type { Streams } from '../core/operations/streams.js';
import { withDemoIfNamed } from '../features/demo/index.js';
import { DirectoryInUse } from '../platform/database/directory-lock.js';
import { createLogger } from '../platform/log/logger.js';
import { runCommand } from '../server/command.js';
import { callServer } from '../server/control.js';
import { allModules } from '../server/features.js';
import { loadSettings } from '../server/settings.js';
import { openStores, type Stores } from '../server/stores.js';

// How long to wait for a server that is starting, or for another command.
const WAIT_MS = 30_000;
// Whatever reads a list can itself be waiting for the embedded database, as in `list | xargs grantry …`.
const IDLE_MS = 1000;

interface Options {
  config?: string;
  as?: string;
}

type Run<Name extends OperationName> = (
  input: Record<string, unknown>,
  streams?: Partial<Streams>,
) => Promise<ResultOf<Name>>;

/** Runs an operation on the database of the settings, through the running server where that has it embedded. */
export function runOperation<Name extends OperationName>(
  name: Name,
  input: Record<string, unknown>,
  options: Options,
  streams?: Partial<Streams>,
): Promise<ResultOf<Name>> {
  return withOperation(name, options, (run) => run(input, streams));
}

/** For one run after another, such as the pages of a list. The database stays open between them. */
export async function withOperation<Name extends OperationName, Result>(
  name: Name,
  { config, as }: Options,
  work: (run: Run<Name>) => Promise<Result>,
): Promise<Result> {
  const settings = loadSettings({ directory: process.cwd(), variables: process.env, config });
  // Standard output is for the result.
  const log = createLogger({ level: 'silent', format: 'json' });
  let stores: Stores | undefined;
  let closing: Promise<void> | undefined;
  let idle: NodeJS.Timeout | undefined;

  function release(): Promise<void> | undefined {
    clearTimeout(idle);
    [closing, stores] = [stores?.close() ?? closing, undefined];
    return closing;
  }

  async function run(input: Record<string, unknown>, streams?: Partial<Streams>): Promise<unknown> {
    clearTimeout(idle);
    await closing;
    const deadline = Date.now() + WAIT_MS;
    while (!stores) {
      const answer = settings.database ? undefined : await callServer(settings.dataDir, { name, input, as }, streams);
      if (answer) return answer.result;
      stores = await openStores({ ...withDemoIfNamed(settings, input), log }, await allModules(settings)).catch(
        (error) => {
          if (!(error instanceof DirectoryInUse) || Date.now() > deadline) throw error;
          return sleep(200, undefined);
        },
      );
    }
    const result = await runCommand(stores, { name, input, as }, streams);
    // A failure to close is reported where `closing` is next awaited.
    if (!settings.database) idle = setTimeout(() => release()?.catch(() => {}), IDLE_MS);
    return result;
  }

  return work(run as Run<Name>).finally(release);
}
