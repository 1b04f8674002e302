// Each server is a process of its own, on a database of its own.
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { API, CLIENT, PASSWORD, SCOPE, USERS } from './fixtures.js';

const { TEST_DATABASE_URL: ADMIN_URL, NODE_OPTIONS } = process.env;
if (!ADMIN_URL) throw new Error('Set TEST_DATABASE_URL to a PostgreSQL user who may create databases.');

const beside = (path) => fileURLToPath(new URL(path, import.meta.url));
export const MAIN = beside('../dist/cli/main.js');

const endings = [];
export async function cleanUp() {
  for (const end of endings.splice(0).reverse()) await end();
}

export async function query(sql, values, url = ADMIN_URL) {
  const client = new pg.Client(url);
  await client.connect();
  return client
    .query(sql, values)
    .then(({ rows }) => rows)
    .finally(() => client.end());
}

/** An empty database and an empty folder. */
export async function newPlace() {
  const name = `grantry_bench_${randomBytes(6).toString('hex')}`;
  const cwd = mkdtempSync(join(tmpdir(), 'grantry-bench-'));
  await query(`create database ${name}`);
  endings.push(
    () => query(`drop database ${name} with (force)`),
    () => rmSync(cwd, { recursive: true }),
  );
  return { cwd, env: { DATABASE_URL: Object.assign(new URL(ADMIN_URL), { pathname: name }).href } };
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function start({ cwd, env }, args, readyPath) {
  const PORT = await freePort();
  const issuer = `http://127.0.0.1:${PORT}`;
  const log = openSync(join(cwd, 'log'), 'a');
  // PROFILE=folder keeps a CPU profile of each server.
  const profiling = process.env.PROFILE ? ['--cpu-prof', `--cpu-prof-dir=${process.env.PROFILE}`] : [];
  const startedAt = performance.now();
  const child = spawn(
    process.execPath,
    [...profiling, '--import', new URL('probe.js', import.meta.url).href, ...args],
    {
      cwd,
      env: { NODE_OPTIONS, GRANTRY_ISSUER: issuer, ...env, PORT },
      stdio: ['ignore', log, log],
    },
  );
  const exited = once(child, 'exit');
  const stop = () => (child.kill() ? exited : undefined);
  endings.push(stop);

  const isReady = () =>
    fetch(`${issuer}${readyPath}`).then(
      ({ ok }) => ok,
      () => false,
    );
  while (!(await isReady())) {
    if (child.exitCode !== null || performance.now() - startedAt > 60_000)
      throw new Error(readFileSync(join(cwd, 'log'), 'utf8'));
    await sleep(20);
  }
  async function usage() {
    const file = join(cwd, 'usage');
    rmSync(file, { force: true });
    if (!child.kill('SIGUSR2')) throw new Error(readFileSync(join(cwd, 'log'), 'utf8').slice(-2000));
    while (!existsSync(file)) await sleep(2);
    return JSON.parse(readFileSync(file, 'utf8'));
  }
  return { issuer, usage, stop, readyMs: performance.now() - startedAt };
}

export const basic = (id, secret) => `Basic ${btoa(`${id}:${secret}`)}`;

/** `name` is that of a file here: baseline, peer or bare. */
export async function startOther(name) {
  const [place, secret] = [await newPlace(), randomBytes(32).toString('base64url')];
  place.env.CLIENT_SECRET = secret;
  const server = await start(place, [beside(`${name}.js`)], '/.well-known/openid-configuration');
  return { ...server, name, authorization: basic(CLIENT.client_id, secret) };
}

/** With the default settings, its request log included. Like the baseline's, its client is in the database, and so is its resource. */
export async function installGrantry() {
  const place = await newPlace();
  const settings = { users: USERS.map((email) => ({ email, password: PASSWORD, roles: ['admin'] })) };
  writeFileSync(join(place.cwd, 'settings.json'), JSON.stringify(settings));
  Object.assign(place.env, { GRANTRY_CONFIG: 'settings.json', GRANTRY_SECRET: randomBytes(32).toString('base64') });
  const run = (args) =>
    JSON.parse(execFileSync(process.execPath, [MAIN, ...args, '--json'], { ...place, encoding: 'utf8' }));
  run(['resources', 'create', API, '--scope', `${SCOPE}=See your invoices`]);
  const create = [
    ...['clients', 'create', '--client-id', CLIENT.client_id, '--scope', `openid ${SCOPE}`],
    ...['--redirect-uri', ...CLIENT.redirect_uris, ...CLIENT.grant_types.flatMap((type) => ['--grant-type', type])],
  ];
  const { client_secret: secret } = run(create);
  run(['resources', 'update', API, '--introspector', CLIENT.client_id]);
  async function serve(flags, env) {
    const server = await start({ ...place, env: { ...place.env, ...env } }, [MAIN, 'serve', ...flags], '/readyz');
    return {
      ...server,
      name: 'Grantry',
      secret,
      authorization: basic(CLIENT.client_id, secret),
      startAnother: () => serve(flags, { GRANTRY_ISSUER: server.issuer }),
    };
  }
  return { secret, url: place.env.DATABASE_URL, start: (...flags) => serve(flags) };
}
