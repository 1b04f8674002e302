// `serve --workers`: this process only starts the others, hands them connections, and replaces one that dies.
import cluster, { type Worker } from 'node:cluster';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Settings } from '../../core/settings/schema.js';
import { createLogger } from '../../platform/log/logger.js';
import { SetupError } from '../../platform/settings/setup-error.js';
import { answer, ask } from './channel.js';

const RESTART_MS = 1000;
const METRICS_MS = 2000;

export async function runWorkers(settings: Settings, count: number): Promise<void> {
  if (!settings.database) {
    throw new SetupError(
      '--workers needs PostgreSQL, since one process alone can open the embedded database. Set DATABASE_URL.',
    );
  }
  const log = createLogger(settings.log);
  const ready = new Set<Worker>();
  let isStopping = false;
  function stop(): void {
    isStopping = true;
    for (const worker of Object.values(cluster.workers ?? {})) worker?.process.kill('SIGTERM');
  }
  for (const name of ['SIGINT', 'SIGTERM'] as const) process.on(name, stop);
  // JSON would turn a figure that is not a number yet into null.
  cluster.setupPrimary({ serialization: 'advanced' });

  async function gatherMetrics(): Promise<object[]> {
    const answers = await Promise.all([...ready].map((worker) => ask<object>(worker, 'your metrics', METRICS_MS)));
    return answers.filter((each) => each !== undefined);
  }

  /** Resolves when the worker has exited. */
  async function run(place: number, onReady: () => void): Promise<{ wasReady: boolean; cause: string }> {
    const worker = cluster.fork({ GRANTRY_WORKER: String(place) }).setMaxListeners(0);
    worker.on('error', (error) => log.warn({ worker: place, cause: error.message }, 'cannot reach a worker'));
    worker.on('message', (message) => {
      if (!message?.isReady) return;
      ready.add(worker);
      onReady();
    });
    answer(worker, 'all metrics', gatherMetrics);
    const [code, signal] = await once(worker.process, 'exit').catch((error) => [error.message]);
    return { wasReady: ready.delete(worker), cause: String(signal ?? `exit code ${code}`) };
  }

  async function keepRunning(place: number, onReady = (): void => {}): Promise<void> {
    let { wasReady, cause } = await run(place, onReady);
    // It has said why it cannot start, and a fault in the set-up will not mend itself.
    if (!wasReady && !isStopping) {
      process.exitCode = 1;
      stop();
    }
    while (!isStopping) {
      log.error({ worker: place, cause }, 'a worker ended, and is replaced');
      await sleep(RESTART_MS);
      if (!isStopping) ({ cause } = await run(place, () => {}));
    }
  }

  // The first starts alone, so that a fault is reported once, and a secret is made once.
  const others: Promise<void>[] = [];
  await keepRunning(1, () => {
    for (let place = 2; place <= count && !isStopping; place++) others.push(keepRunning(place));
  });
  await Promise.all(others);
}
