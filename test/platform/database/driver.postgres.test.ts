// What pg, PostgreSQL's settings and a pooler can do that a healthy database on its defaults never does.

import { once } from 'node:events';
import { createServer } from 'node:net';
import { TLSSocket } from 'node:tls';
import { generate } from 'selfsigned';
import { expect, test } from 'vitest';
import { lockUsers } from '../../../src/core/users/locks.js';
import { DatabaseUnavailable } from '../../../src/platform/database/database.js';
import { openPostgres } from '../../../src/platform/database/postgres.js';
import { createLogger } from '../../../src/platform/log/logger.js';
import { connectionTo } from '../../support/connections.js';
import { emptyDatabase, queryPostgres } from '../../support/database.js';
import { afterwards } from '../../support/lifetime.js';
import { untilBlocked } from '../../support/locks.js';
import { times } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

const log = createLogger({ level: 'silent' });

function message(type, body) {
  const bytes = Buffer.from(`${type}\0\0\0\0${body}`);
  bytes.writeInt32BE(bytes.length - 1, 1);
  return bytes;
}
const READY = message('Z', 'I');
const WELCOME = Buffer.concat([message('R', '\0\0\0\0'), READY]);
const DONE = Buffer.concat([message('C', 'SELECT 0\0'), READY]);
const fatal = (code) => message('E', `SFATAL\0C${code}\0Mgoing away\0\0`);

/** The URL of a server that hands each connection to `greet` at its first message. */
async function impostor(greet) {
  const server = createServer((socket) => socket.on('error', () => {}).once('data', () => greet(socket)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterwards(() => server.close());
  return `postgres://grantry@127.0.0.1:${server.address().port}/grantry`;
}

test('a shutdown notice in the same packet as the welcome fails the connection, not the process', async () => {
  const url = await impostor((socket) => socket.end(Buffer.concat([WELCOME, fatal('57P01')])));
  await expect(openPostgres(url, log)).rejects.toThrow('Cannot connect');
});

// PgBouncer lets a client in, and passes PostgreSQL's refusal of its own login on as the answer to a statement.
test.each(['28P01', '28000', '3D000', '55000', '25P04', '08P01'])('a fatal %s is an outage', async (code) => {
  const url = await impostor((socket) => {
    socket.on('data', (bytes) => (bytes.includes('select 1') ? socket.write(DONE) : socket.end(fatal(code))));
    socket.write(WELCOME);
  });
  const database = await openPostgres(url, log);
  await expect(database.query('select 2')).rejects.toBeInstanceOf(DatabaseUnavailable);
  await database.close();
});

test('a certificate that is not trusted is refused, with the fix', async () => {
  const { cert, private: key } = await generate([{ name: 'commonName', value: 'localhost' }], { algorithm: 'sha256' });
  const url = await impostor((socket) => {
    socket.write('S');
    new TLSSocket(socket, { isServer: true, cert, key }).on('error', () => {});
  });
  await expect(openPostgres(`${url}?sslmode=verify-full`, log)).rejects.toThrow('sslrootcert');
});

test.each(['repeatable read', 'serializable'])(
  'the last two admins cannot both be removed at once under %s',
  async (level) => {
    const { database } = await emptyDatabase();
    const name = new URL(database).pathname.slice(1);
    await queryPostgres(database, `alter database ${name} set default_transaction_isolation = '${level}'`);
    const server = await serve({ database, users: [] });
    const ids = ['a', 'b'];
    for (const id of ids) await server.perform('users create', { id, email: `${id}@example.com`, roles: ['admin'] });

    // Both removals begin before either may go on.
    const holder = await connectionTo(database);
    await holder.query('begin');
    await lockUsers(holder);
    const outcomes = times(2, (index) =>
      server.perform('users set-roles', { user: ids[index], roles: [] }).then(
        () => 'done',
        (error) => error.code,
      ),
    );
    await untilBlocked(database, 2);
    await holder.end();
    expect((await outcomes).sort()).toEqual(['done', 'last_admin']);
  },
);
