// `grantry serve --workers`. The primary process starts the workers, hands them connections and replaces one that dies.
// It also collects their metrics, so that whichever worker receives a scrape can answer for all.

import cluster, { type Worker } from 'node:cluster';
import { randomUUID } from 'node:crypto';
import { type EventEmitter, once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Metrics } from '../core/audit/metrics.js';
import type { Settings } from '../core/settings/schema.js';
import { createLogger } from '../platform/log/logger.js';
import { SetupError } from '../platform/settings/setup-error.js';

/** A worker wants every worker's figures, and the primary asks each for its own. */
type Question = 'all metrics' | 'your metrics';

interface Peer extends Pick<EventEmitter, 'on' | 'off'> {
  send(message: object, done: () => void): unknown;
}

/** Send errors are ignored, because a peer that has gone is noticed by its exit or by the timeout. */
const tell = (peer: Peer, message: object): void => void peer.send(message, () => {});

/** Undefined if no answer comes in time. */
function ask<Answer>(peer: Peer, question: Question, timeoutMs: number): Promise<Answer | undefined> {
  const id = randomUUID();
  return new Promise((resolve) => {
    const timer = setTimeout(finish, timeoutMs).unref();
    function finish(answer?: Answer): void {
      clearTimeout(timer);
      peer.off('message', listen);
      resolve(answer);
    }
    function listen(message: { answers?: string; answer?: Answer }): void {
      if (message?.answers === id) finish(message.answer);
    }
    peer.on('message', listen);
    tell(peer, { question, id });
  });
}

function answer(peer: Peer, question: Question, find: () => Promise<unknown>): void {
  peer.on('message', async (message) => {
    if (message?.question === question)
      tell(peer, { answers: message.id, answer: await find().catch(() => undefined) });
  });
}

const RESTART_MS = 1000;
const WORKER_TIMEOUT_MS = 2000;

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
  // JSON serialization would turn a NaN in the metrics into null.
  cluster.setupPrimary({ serialization: 'advanced' });

  async function gatherMetrics(): Promise<object[]> {
    const answers = await Promise.all(
      [...ready].map((worker) => ask<object>(worker, 'your metrics', WORKER_TIMEOUT_MS)),
    );
    return answers.filter((each) => each !== undefined);
  }

  /** Resolves when the worker has exited. */
  async function run(index: number, onReady: () => void): Promise<{ wasReady: boolean; cause: string }> {
    const worker = cluster.fork({ GRANTRY_WORKER: String(index) }).setMaxListeners(0);
    worker.on('error', (error) => log.warn({ worker: index, cause: error.message }, 'cannot reach a worker'));
    worker.on('message', (message) => {
      if (!message?.isReady) return;
      ready.add(worker);
      onReady();
    });
    answer(worker, 'all metrics', gatherMetrics);
    const [code, signal] = await once(worker.process, 'exit').catch((error) => [error.message]);
    return { wasReady: ready.delete(worker), cause: String(signal ?? `exit code ${code}`) };
  }

  async function keepRunning(index: number, onReady = (): void => {}): Promise<void> {
    let { wasReady, cause } = await run(index, onReady);
    // The worker has printed why it cannot start. Restarting it would not fix the configuration.
    if (!wasReady && !isStopping) {
      process.exitCode = 1;
      stop();
    }
    while (!isStopping) {
      log.error({ worker: index, cause }, 'a worker ended, and is replaced');
      await sleep(RESTART_MS);
      if (!isStopping) ({ cause } = await run(index, () => {}));
    }
  }

  // The first worker starts alone, so that an error is reported once and a secret is generated once.
  const others: Promise<void>[] = [];
  await keepRunning(1, () => {
    for (let index = 2; index <= count && !isStopping; index++) others.push(keepRunning(index));
  });
  await Promise.all(others);
}

const PRIMARY_TIMEOUT_MS = 4000;

/** Tells the primary that this worker is serving, and starts to share its metrics. */
export function reportReady(self: Worker, metrics: Metrics | undefined): void {
  self.setMaxListeners(0);
  async function gather(): Promise<object[]> {
    const all = await ask<object[]>(self, 'all metrics', PRIMARY_TIMEOUT_MS);
    if (!all) throw new Error('The primary process did not gather the metrics of its workers.');
    return all;
  }
  if (metrics) answer(self, 'your metrics', metrics.share(String(process.env.GRANTRY_WORKER), gather));
  tell(self, { isReady: true });
}
