// Compiles src/ into a clean dist/.
import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync, rmSync } from 'node:fs';

const COMPILER = 'node_modules/typescript/bin/tsc';

// `npm install <folder>` runs this without installing the folder's own dependencies.
if (!existsSync(COMPILER)) {
  console.error(`Grantry cannot be compiled without its dependencies. First run "npm install" in ${process.cwd()}.`);
  process.exit(1);
}

rmSync('dist', { recursive: true, force: true });
const { status } = spawnSync(process.execPath, [COMPILER, '--noEmitOnError'], { stdio: 'inherit' });
if (status !== 0) process.exit(status ?? 1);
chmodSync('dist/cli/main.js', 0o755);
