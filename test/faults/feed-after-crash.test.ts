// A crash forgets the transaction ids that had not reached the log, and PostgreSQL gives them out again.
import { decodeJwt } from 'jose';
import { expect, test, vi } from 'vitest';
import { INTROSPECTOR, WORKER } from '../support/fixtures.js';
import { scratchFolder } from '../support/lifetime.js';
import { serve } from '../support/server.js';
import { startPostgres } from './stack/postgres.js';

const eventually = (isSo) => vi.waitUntil(() => isSo().catch(() => false), { timeout: 50_000, interval: 100 });

test.each([
  ['the whole server', (postgres) => postgres.crash().then(postgres.start)],
  ['one of its processes', (_postgres, pid) => process.kill(pid, 'SIGKILL')],
])(
  'a cursor from before a crash of %s skips no later revocation',
  async (_what, crash) => {
    const postgres = await startPostgres();
    const server = await serve({ database: postgres.url, dataDir: scratchFolder() });

    const feed = (cursor) => server.post('/oauth2/revocations', INTROSPECTOR, { cursor });
    const rollBack = (count) => postgres.sql('begin; select pg_current_xact_id(); rollback;'.repeat(count));
    const nextId = async () =>
      Number((await postgres.sql('select pg_snapshot_xmax(pg_current_snapshot()) as id'))[0].id);
    const logWriter = async () =>
      (await postgres.sql("select pid from pg_stat_activity where backend_type = 'walwriter'"))[0]?.pid;

    const stopped = await eventually(logWriter);
    process.kill(stopped, 'SIGSTOP');
    await rollBack(100);
    const { cursor } = (await feed()).body;
    const before = await nextId();

    await crash(postgres, stopped);
    await eventually(async () => ![stopped, undefined].includes(await logWriter()));
    expect(await nextId()).toBeLessThan(before);
    const token = (await server.clientCredentials(WORKER, { scope: 'invoices:read' })).body.access_token;
    await eventually(async () => (await server.revoke(WORKER, token)).status === 200);
    await rollBack(100);

    const { body } = await eventually(() => feed(cursor).then((answer) => answer.status === 200 && answer));
    expect(body.revoked.map(({ id }) => id)).toContain(decodeJwt(token).jti);
  },
  180_000,
);
