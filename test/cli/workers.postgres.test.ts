import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { get, request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, test, vi } from 'vitest';
import { grantry, issuerOf, run, variablesOf } from '../support/command.js';
import { emptyDatabase } from '../support/database.js';
import { SETTINGS, WORKER } from '../support/fixtures.js';
import { scratchFolder } from '../support/lifetime.js';
import { basic, times } from '../support/protocol.js';

async function startWorkers(count) {
  const config = join(scratchFolder(), 'settings.json');
  writeFileSync(config, JSON.stringify({ ...SETTINGS, log: {}, metrics: { public: true } }));
  const env = variablesOf(await emptyDatabase());
  const started = grantry(['serve', '--config', config, '--workers', String(count)], { env, detached: true });
  await started.waitFor(new RegExp(`(?:"listening".*?){${count}}`, 's'));
  const issuer = await issuerOf(started);
  // Each on a connection of its own, as it is connections that are handed round.
  const scrape = async () => text((await once(get(`${issuer}/metrics`, { agent: false }), 'response'))[0]);
  function tokenRequest(more) {
    const headers = { authorization: basic(WORKER), 'content-type': 'application/x-www-form-urlencoded', ...more };
    const asking = request(`${issuer}/oauth2/token`, { method: 'POST', headers, agent: false });
    const answered = once(asking, 'response');
    const finish = async () => (await (asking.end('grant_type=client_credentials') && answered))[0].resume().statusCode;
    return { asking, finish };
  }
  async function pids() {
    const listed = run('ps', ['-o', 'pid=', '--ppid', String(started.child.pid)]);
    await listed.exited;
    return listed.stdout.match(/\d+/g).map(Number);
  }
  const untilAllReport = () =>
    vi.waitUntil(async () => new Set((await scrape()).match(/worker="\d"/g)).size === count, 30_000);
  await untilAllReport();
  return { started, scrape, tokenRequest, pids, untilAllReport };
}

const tokensByWorker = (metrics) =>
  [...metrics.matchAll(/^grantry_tokens_issued_total.*worker="\d".* (\d+)$/gm)].map(([, count]) => Number(count));

test('workers share the requests, each scrape tells of all, and a dead one is replaced', async () => {
  const { started, scrape, tokenRequest, pids, untilAllReport } = await startWorkers(2);
  expect(await times(20, () => tokenRequest().finish())).toEqual(Array(20).fill(200));
  for (const counts of await times(4, async () => tokensByWorker(await scrape())))
    expect([counts.length, counts[0] + counts[1]]).toEqual([2, 20]);

  const [victim] = await pids();
  process.kill(victim, 'SIGKILL');
  await started.waitFor(/a worker ended/);
  expect(await tokenRequest().finish()).toBe(200);
  await untilAllReport();
  expect((await pids()).filter((pid) => pid !== victim)).toHaveLength(2);
});

test('SIGTERM lets every worker finish its requests, and exits with 0', async () => {
  const { started, tokenRequest } = await startWorkers(2);
  const inFlight = await times(4, async () => {
    const { asking, finish } = tokenRequest({ expect: '100-continue' });
    await once(asking, 'continue');
    return finish;
  });
  started.child.kill('SIGTERM');
  await started.waitFor(/"stopping".*"stopping"/s);
  expect(await Promise.all(inFlight.map((finish) => finish()))).toEqual([200, 200, 200, 200]);
  expect([await started.exited, started.output.match(/"stopped"/g).length]).toEqual([0, 2]);
});

test('workers do not outlive a primary that is killed', async () => {
  const { started } = await startWorkers(2);
  started.child.kill('SIGKILL');
  // Its output closes only when the workers, which share it, have ended too.
  expect(await started.exited).toBe(null);
});

test.each([
  ['2', {}, 'needs PostgreSQL'],
  ['2', { DATABASE_URL: 'postgres://127.0.0.1:bad' }, 'DATABASE_URL'],
  ...['0', '1.5', 'many'].map((count) => [count, {}, 'whole number from 1']),
])('--workers %s with %j ends with one message', async (count, env, message) => {
  const started = grantry(['serve', '--workers', count], { env: { PORT: '0', ...env } });
  expect([await started.exited, started.output]).toEqual([1, expect.stringContaining(message)]);
});

test('a start that fails in a worker is reported once', async () => {
  const { database, dataDir } = await emptyDatabase();
  const started = grantry(['serve', '--workers', '3'], { env: variablesOf({ dataDir, database: `${database}_gone` }) });
  expect([await started.exited, started.output.match(/does not exist/g).length]).toEqual([1, 1]);
});
