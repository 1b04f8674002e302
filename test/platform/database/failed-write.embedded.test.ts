// A limit on the size of its files makes a process's writes fail, as a full disk would.
import { execFileSync } from 'node:child_process';
import { describe, expect, test } from 'vitest';
import { grantry, issuerOf, ROOT, run, variablesOf } from '../../support/command.js';
import { emptyDatabase } from '../../support/database.js';
import { scratchFolder } from '../../support/lifetime.js';

// The write-ahead log is longer than the first, and a table's page than the second.
const [BELOW_THE_LOG, BELOW_A_PAGE] = [1_000_000, 1000];
const SETTINGS = { 'settings.json': JSON.stringify({ registration: { enabled: true } }) };
const SERVE = ['serve', '--config', 'settings.json'];

const limitFiles = ({ child }, bytes) => execFileSync('prlimit', [`--pid=${child.pid}`, `--fsize=${bytes}:`]);
const runLimited = (args, place) =>
  run('prlimit', [`--fsize=${BELOW_THE_LOG}`, process.execPath, `${ROOT}dist/cli/main.js`, ...args], place);
const register = (issuer, client_name) =>
  fetch(`${issuer}/oauth2/register`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body: JSON.stringify({ client_name, redirect_uris: ['https://app.example/cb'] }),
  });
const newPlace = async () => ({ cwd: scratchFolder(SETTINGS), env: variablesOf(await emptyDatabase()) });

async function clientNames(place) {
  const list = grantry(['clients', 'list', '--json'], place);
  expect(await list.exited).toBe(0);
  return list.stdout.match(/App \w+/g).sort();
}

describe.runIf(process.platform === 'linux')('an embedded database that cannot write', () => {
  test('its log answers 503, names the cause, stops on SIGTERM, and opens again with its data', async () => {
    const place = await newPlace();
    const server = grantry(SERVE, place);
    const issuer = await issuerOf(server);
    expect((await register(issuer, 'App before')).status).toBe(201);

    limitFiles(server, BELOW_THE_LOG);
    expect((await register(issuer, 'App during')).status).toBe(503);
    expect((await register(issuer, 'App after')).status).toBe(503);
    expect((await fetch(`${issuer}/readyz`)).status).toBe(503);
    expect((await fetch(`${issuer}/healthz`)).status).toBe(200);
    await server.waitFor(/could not write to log file.*File too large.*the embedded database has stopped/);
    server.child.kill('SIGTERM');
    expect(await server.exited).toBe(0);

    const tooEarly = runLimited(SERVE, place);
    expect(await tooEarly.exited).toBe(1);
    expect(tooEarly.output).toMatch(/^Cannot open the embedded database.*File too large.*free some space.*\n$/);

    expect(await clientNames(place)).toEqual(['App before']);
  });

  test('a table answers 503, and goes on once there is room', async () => {
    const place = await newPlace();
    const server = grantry(SERVE, place);
    const issuer = await issuerOf(server);

    limitFiles(server, BELOW_A_PAGE);
    expect((await register(issuer, 'App during')).status).toBe(503);
    limitFiles(server, 'unlimited');
    expect((await register(issuer, 'App after')).status).toBe(201);
    expect(await clientNames(place)).toEqual(['App after']);
  });

  test('at the first start ends a command with advice, and the next start begins again', async () => {
    const place = { cwd: scratchFolder(), env: variablesOf({ dataDir: scratchFolder() }) };
    const first = runLimited(['clients', 'list'], place);
    expect(await first.exited).toBe(1);
    expect(first.output).toMatch(/^Cannot open the embedded database.*disk is full, free some space.*\n$/);
    expect(await grantry(['clients', 'list'], place).exited).toBe(0);
  });
});
