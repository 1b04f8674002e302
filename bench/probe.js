// Loaded into each server that is measured, to tell the benchmark what it has used so far.
import cluster from 'node:cluster';
import pg from 'pg';

let statements = 0;
const { query } = pg.Client.prototype;
pg.Client.prototype.query = function (...args) {
  statements++;
  return query.apply(this, args);
};

// A worker's channel leads to its primary.
if (cluster.isPrimary) {
  process.on('message', () => {
    const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage();
    process.send({ cpuSeconds: (userCPUTime + systemCPUTime) / 1e6, statements, peakMegabytes: (maxRSS * 1024) / 1e6 });
  });
  process.channel?.unref();
}
