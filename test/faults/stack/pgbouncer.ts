import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inject } from 'vitest';
import { startDaemon } from '../../support/daemon.js';
import { freePort } from '../../support/server.js';

/** It is smaller than the instances' two pools, so that they share its connections. */
export const PGBOUNCER_POOL_SIZE = 8;

/** Returns its port. */
export async function startPgBouncer({ folder, user, port: serverPort }) {
  const port = await freePort();
  const settings = [
    '[databases]',
    `grantry = host=${folder} port=${serverPort} dbname=postgres user=postgres`,
    '[pgbouncer]',
    'listen_addr = 127.0.0.1',
    `listen_port = ${port}`,
    'unix_socket_dir =',
    'auth_type = any',
    'pool_mode = transaction',
    `default_pool_size = ${PGBOUNCER_POOL_SIZE}`,
    'server_login_retry = 1',
  ];
  const file = join(folder, 'pgbouncer.ini');
  writeFileSync(file, `${settings.join('\n')}\n`, { mode: 0o644 });
  await startDaemon(inject('pgbouncer'), [file], port, { cwd: folder, user, detached: false });
  return port;
}
