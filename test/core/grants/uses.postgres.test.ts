import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { trackUses } from '../../../src/core/grants/uses.js';
import { DatabaseUnavailable } from '../../../src/platform/database/database.js';
import { openPostgres } from '../../../src/platform/database/postgres.js';
import { createLogger } from '../../../src/platform/log/logger.js';
import { SHOP } from '../../support/fixtures.js';
import { afterwards } from '../../support/lifetime.js';
import { holdLock, untilBlocked } from '../../support/locks.js';
import { times } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

async function reportOf({ sql }) {
  const [report] = await sql(
    'select last_number::int as last, cardinality(open_numbers) as open from grantry.use_reports',
  );
  return report;
}

test('requests that were queued on a connection end when it closes', async () => {
  const server = await serve();
  const { host, hostname, port } = new URL(server.issuer);
  const requests = await times(3, async () => {
    const { request_uri } = (await server.push(SHOP)).body;
    return `GET /oauth2/authorize?client_id=shop&request_uri=${request_uri} HTTP/1.1\r\nHost: ${host}\r\n\r\n`;
  });
  const release = await holdLock(server.settings.database, 'lock table grantry.pushed_requests in share mode');
  const socket = connect(Number(port), hostname);
  socket.write(requests.join(''));
  await untilBlocked(server.settings.database, 3);
  await once(socket.destroy(), 'close');
  await expect.poll(() => reportOf(server)).toEqual({ last: 3, open: 0 });
  await release();
});

test('an unknown request_uri is not reported', async () => {
  const server = await serve();
  const unknown = await server.request(
    '/oauth2/authorize?client_id=shop&request_uri=urn:ietf:params:oauth:request_uri:x',
  );
  expect(unknown.status).toBe(400);
  expect(await reportOf(await server.restart())).toBeUndefined();
});

/** A tracker whose requests all meet an outage. Nothing in `fail` waits for I/O, so no report comes in between. */
async function startTracker() {
  const [server, log] = [await serve(), createLogger({ level: 'silent' })];
  const database = await openPostgres(server.settings.database, log);
  afterwards(() => database.close());
  const uses = trackUses(database, { tokens: { refreshIdleTtl: 3600, refreshGrace: 10 }, clients: [] }, log);
  const outage = new DatabaseUnavailable('down');
  async function fail(work) {
    const request = uses.during(async (use) => {
      work(use);
      throw outage;
    });
    await request.catch(() => {});
  }
  const failedKeys = async () => (await server.sql('select key from grantry.failed_uses')).map(({ key }) => key);
  return { uses, fail, failedKeys };
}

test('made-up refresh tokens do not crowd out the report of a real 503', async () => {
  const { uses, fail, failedKeys } = await startTracker();
  for (let count = 0; count <= 50_000; count++) await fail((use) => use.presents(`made-up ${count}`, 'shop'));
  const ids = [];
  await fail((use) => ids.push(use.id()));
  await uses.stop();
  expect((await failedKeys()).slice(0, 2)).toEqual(ids);
});

test('a request whose 503 could no longer be remembered uses nothing up', async () => {
  const { uses, fail, failedKeys } = await startTracker();
  const ids = [];
  for (let count = 0; count <= 50_000; count++) await fail((use) => ids.push(use.id()));
  await uses.stop();
  expect((await failedKeys()).length).toBe(ids.length);
  expect(ids.length).toBe(50_000);
});
