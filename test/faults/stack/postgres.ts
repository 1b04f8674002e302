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

/** `prepare(folder, user)` returns further settings, such as those of TLS. */
export async function startPostgres(prepare = () => ({})) {
  const user = unprivilegedUser();
  // Not a scratch folder, which that user could not enter.
  const folder = mkdtempSync(join(tmpdir(), 'grantry-faults-'));
  afterwards(() => rmSync(folder, { recursive: true, force: true }));
  if (user) chownSync(folder, user.uid, user.gid);
  const bin = dirname(realpathSync(inject('initdb')));
  const program = (name, args) => run(join(bin, name), ['-D', 'data', ...args], { cwd: folder, user });

  const initdb = program('initdb', ['-U', 'postgres', '--auth=trust', '--encoding=UTF8', '--locale=C', '--no-sync']);
  if ((await initdb.exited) !== 0) throw new Error(`initdb failed: ${initdb.output}`);

  // The kernel outlives every crash here, so fsync would change nothing but the speed.
  const settings = { listen_addresses: '', fsync: 'off', ...(await prepare(folder, user)) };
  const flags = Object.entries(settings).flatMap(([name, value]) => ['-c', `${name}=${value}`]);

  let server;
  async function start() {
    server = program('postgres', ['-k', folder, ...flags]);
    afterwards(crash);
    await server.waitFor(/ready to accept connections/);
  }

  /** No checkpoint and no goodbye: what was only in memory is lost, and the next start replays the log. */
  function crash() {
    server.child.kill('SIGQUIT');
    return server.exited;
  }

  await start();
  const port = settings.port ?? 5432;
  const url = `postgres://postgres@localhost/postgres?host=${encodeURIComponent(folder)}&port=${port}`;
  const sql = (text, values) => queryPostgres(url, text, values);

  async function nameStandby(name) {
    await sql(`alter system set synchronous_standby_names = '${name}'`);
    await sql('select pg_reload_conf()');
  }

  /** From now on, each commit waits for a standby that is not there. Returns the function that ends the stall. */
  async function loseStandby() {
    await sql('create table if not exists stall_probe ()');
    await nameStandby('absent');
    // The setting takes effect once the checkpointer has read it. Until then this commit returns by itself.
    const probe = 'insert into stall_probe default values';
    const release = "select pg_cancel_backend(pid) from pg_stat_activity where query = $1 and wait_event = 'SyncRep'";
    for (let isStalled = false; !isStalled; ) {
      let isDone = false;
      const committing = sql(probe).finally(() => {
        isDone = true;
      });
      while (!isDone) if ((await sql(release, [probe])).length > 0) isStalled = true;
      await committing;
    }
    return () => nameStandby('');
  }

  return { folder, user, port, url, start, crash, sql, loseStandby };
}
