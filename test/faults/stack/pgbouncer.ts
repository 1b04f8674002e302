import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inject } from 'vitest';
import { startDaemon } from '../../support/daemon.js';
import { freePort } from '../../support/server.js';

/** Returns its port. Its pool is smaller than the instances' two, so that they share its connections. */
export async function startPgBouncer({ folder, user }) {
  const port = await freePort();
  const settings = [
    '[databases]',
    `grantry = host=${folder} dbname=postgres user=postgres`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    'default_pool_size = 8',
    'server_login_retry = 1',
  ];
  const file = join(folder, 'pgbouncer.ini');
  writeFileSync(file, `${settings.join('\n')}\n`, { mode: 0o644 });
  await startDaemon(inject('pgbouncer'), [file], port, { cwd: folder, user, detached: false });
  return port;
}
