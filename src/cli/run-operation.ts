import { setTimeout as sleep } from 'node:timers/promises';
import { loadSettings } from '../config/load.js';
import { DirectoryInUse } from '../db/directory-lock.js';
import { createLogger } from '../log/logger.js';
import type { OperationName, ResultOf } from '../operations/operations.js';
import { runCommand } from '../server/command.js';
import { callServer } from '../server/control.js';
import { openRecords } from '../server/records.js';
import type { Streams } from '../transfer/streams.js';
import { withDemoIfNamed } from './demo-records.js';

// How long to wait for a server that is starting, or for another command.
const PATIENCE_MS = 30_000;

/** Runs an operation on the database of the settings, through the running server where that has it embedded. */
export async function runOperation<Name extends OperationName>(
  name: Name,
  input: unknown,
  { config, as }: { config?: string; as?: string },
  streams?: Partial<Streams>,
): Promise<ResultOf<Name>> {
  const settings = loadSettings({ directory: process.cwd(), variables: process.env, config });
  // Standard output is for the result.
  const log = createLogger({ level: 'silent', format: 'json' });
  const deadline = Date.now() + PATIENCE_MS;
  for (;;) {
    const answer = settings.database ? undefined : await callServer(settings.dataDir, { name, input, as }, streams);
    if (answer) return answer.result as ResultOf<Name>;
    const records = await openRecords({ ...withDemoIfNamed(settings, input), log }).catch((error) => {
      if (!(error instanceof DirectoryInUse) || Date.now() > deadline) throw error;
    });
    if (records)
      return (await runCommand(records, { name, input, as }, streams).finally(records.close)) as ResultOf<Name>;
    await sleep(200);
  }
}
