// A cluster of the run's own, reached only through a socket in its folder.
import { execFileSync } from 'node:child_process';
import { chownSync, mkdtempSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { inject } from 'vitest';
import { run } from '../../support/command.js';
import { queryPostgres } from '../../support/database.js';
import { afterwards } from '../../support/lifetime.js';

/** Neither PostgreSQL nor PgBouncer runs as root. */
function unprivilegedUser() {
  const id = (flag) => Number(execFileSync('id', [flag, 'postgres'], { encoding: 'utf8' }));
  return process.getuid() === 0 ? { uid: id('-u'), gid: id('-g') } : undefined;
}

export async function startPostgres() {
  const user = unprivilegedUser();
  // Not a scratch folder, which that user could not enter.
  const folder = mkdtempSync(join(tmpdir(), 'grantry-faults-'));
  afterwards(() => rmSync(folder, { recursive: true, force: true }));
  if (user) chownSync(folder, user.uid, user.gid);
  const bin = dirname(realpathSync(inject('initdb')));
  const program = (name, args) => run(join(bin, name), ['-D', 'data', ...args], { cwd: folder, user });

  const initdb = program('initdb', ['-U', 'postgres', '--auth=trust', '--encoding=UTF8', '--locale=C', '--no-sync']);
  if ((await initdb.exited) !== 0) throw new Error(`initdb failed: ${initdb.output}`);

  let server;
  async function start() {
    // The kernel outlives every crash here, so fsync would change nothing but the speed.
    server = program('postgres', ['-k', folder, '-c', 'listen_addresses=', '-c', 'fsync=off']);
    afterwards(crash);
    await server.waitFor(/ready to accept connections/);
  }

  /** No checkpoint and no goodbye: what was only in memory is lost, and the next start replays the log. */
  function crash() {
    server.child.kill('SIGQUIT');
    return server.exited;
  }

  await start();
  const url = `postgres://postgres@localhost/postgres?host=${encodeURIComponent(folder)}`;
  return { folder, user, url, start, crash, sql: (text, values) => queryPostgres(url, text, values) };
}
