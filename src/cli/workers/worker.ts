import type { Worker } from 'node:cluster';
import type { Metrics } from '../../core/audit/metrics.js';
import { answer, ask, tell } from './channel.js';

const METRICS_MS = 4000;

/** Whichever worker gets a scrape answers for all. */
export function reportReady(self: Worker, metrics: Metrics | undefined): void {
  self.setMaxListeners(0);
  async function gather(): Promise<object[]> {
    const all = await ask<object[]>(self, 'all metrics', METRICS_MS);
    if (!all) throw new Error('The primary process did not gather the metrics of its workers.');
    return all;
  }
  if (metrics) answer(self, 'your metrics', metrics.share(String(process.env.GRANTRY_WORKER), gather));
  tell(self, { isReady: true });
}
