import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test } from 'vitest';
import { SHOP } from '../../support/fixtures.js';
import { holdLock } from '../../support/locks.js';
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
  const waiting = "select from pg_locks where not granted and relation = 'grantry.pushed_requests'::regclass";
  await expect.poll(() => server.sql(waiting)).toHaveLength(3);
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
