// Imports generated users into a new PostgreSQL database, twice, and prints the command's time and peak memory.
// Usage, after npm run build: TEST_DATABASE_URL=postgres://... node bench/import.js [users]
import { spawnSync } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { appendFileSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import pg from 'pg';

const count = Number(process.argv[2] ?? 1_000_000);
const url = process.env.TEST_DATABASE_URL;
if (!url) throw new Error('Set TEST_DATABASE_URL to a PostgreSQL user who may create databases.');

const MAIN = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
// The kernel's figure for the whole life of the process, in kilobytes.
const PEAK = 'data:text/javascript,process.on("exit",()=>console.error(process.resourceUsage().maxRSS))';

function generate(file) {
  let text = 'id,email,username,password_hash,name,roles,active\n';
  for (let n = 1; n <= count; n++) {
    const hash = `$2y$10$${randomBytes(42).toString('base64').replaceAll('+', '.').slice(0, 53)}`;
    const name = `${randomBytes(3).toString('hex')}${n}`;
    text += `${randomUUID()},${name}@example.com,${name},${hash},Üser ${n},member,true\n`;
    if (n % 10_000 > 0 && n < count) continue;
    appendFileSync(file, text);
    text = '';
  }
}

const admin = new pg.Client(url);
await admin.connect();
const name = `grantry_bench_${randomBytes(6).toString('hex')}`;
await admin.query(`create database ${name}`);
const cwd = mkdtempSync(join(tmpdir(), 'grantry-bench-'));
try {
  const file = join(cwd, 'users.csv');
  generate(file);
  const [{ server_version }] = (await admin.query('show server_version')).rows;
  console.log(`Node ${process.version}, PostgreSQL ${server_version}, ${availableParallelism()} × ${cpus()[0].model}`);
  console.log(`${count} users in ${Math.round(statSync(file).size / 1e6)} MB of CSV`);
  const env = { DATABASE_URL: Object.assign(new URL(url), { pathname: name }).href };
  for (const run of ['first', 'second']) {
    const start = performance.now();
    const args = ['--import', PEAK, MAIN, 'users', 'import', file];
    const { status, stdout, stderr } = spawnSync(process.execPath, args, { cwd, env, encoding: 'utf8' });
    if (status !== 0) throw new Error(stderr);
    const [seconds, megabytes] = [(performance.now() - start) / 1000, (Number(stderr) * 1024) / 1e6].map(Math.round);
    console.log(`${run} run: ${seconds} s, peak RSS ${megabytes} MB. ${stdout.trim()}`);
  }
} finally {
  rmSync(cwd, { recursive: true });
  await admin.query(`drop database ${name} with (force)`);
  await admin.end();
}
