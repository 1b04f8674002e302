// Compiles src/ into a clean dist/, and prepares the empty cluster from which an embedded database starts.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';

const COMPILER = 'node_modules/typescript/bin/tsc';
const CLUSTER = 'prepared/empty-cluster.tar.gz';

// `npm install <folder>` runs this without installing the folder's own dependencies.
if (!existsSync(COMPILER)) {
  console.error(`Grantry cannot be compiled without its dependencies. First run "npm install" in ${process.cwd()}.`);
  process.exit(1);
}

// The cluster is what initdb leaves, with no table, key or secret of ours, so only another PGlite changes it.
if (!existsSync(CLUSTER) || statSync(CLUSTER).mtimeMs < statSync('package-lock.json').mtimeMs) {
  const { PGlite } = await import('@electric-sql/pglite');
  const pglite = await PGlite.create();
  const dump = await pglite.dumpDataDir('gzip');
  await pglite.close();
  mkdirSync('prepared', { recursive: true });
  writeFileSync(`${CLUSTER}.unfinished`, Buffer.from(await dump.arrayBuffer()));
  renameSync(`${CLUSTER}.unfinished`, CLUSTER);
}

rmSync('dist', { recursive: true, force: true });
const { status } = spawnSync(process.execPath, [COMPILER, '--noEmitOnError'], { stdio: 'inherit' });
if (status !== 0) process.exit(status ?? 1);
chmodSync('dist/cli/main.js', 0o755);
