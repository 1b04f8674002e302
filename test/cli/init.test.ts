import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { grantry, issuerOf, variablesOf } from '../support/command.js';
import { emptyDatabase } from '../support/database.js';
import { SHOP } from '../support/fixtures.js';
import { protocolOf } from '../support/protocol.js';
import { freePort, serve } from '../support/server.js';
import { failure, hasTerminal, shell } from './shell.js';

const ADMIN = 'admin@example.com';
const INIT = `init --issuer http://localhost:7070 --admin-email ${ADMIN}`;
const PUBLIC = `init --issuer https://auth.example.com --admin-email ${ADMIN}`;
const read = (cwd, name) => readFileSync(join(cwd, name), 'utf8');

test('after init, the admin signs in to a server that has only the files, and a second init changes nothing', async () => {
  const storage = await emptyDatabase();
  const port = await freePort();
  const { cli, json, cwd } = shell(
    {
      '.env': `OTHER=kept\nGRANTRY_DATA_DIR=${storage.dataDir}\nPORT=${port}`,
      'config/default.yaml': JSON.stringify({ clients: [SHOP] }),
    },
    storage.database ? { DATABASE_URL: storage.database } : {},
  );
  execFileSync('git', ['init', '-q'], { cwd });
  const line = `init --issuer http://127.0.0.1:${port} --admin-email ${ADMIN}`;
  const { admin, migrations } = await json(line);
  expect(migrations).toContain('0001_initial.sql');
  const env = read(cwd, '.env');
  expect(env).toMatch(/^OTHER=kept\n.*^GRANTRY_SECRET=[\w-]{43}$/ms);
  expect(statSync(join(cwd, '.env')).mode & 0o777).toBe(0o600);
  expect(execFileSync('git', ['status', '--short', '-uall'], { cwd, encoding: 'utf8' })).toBe(
    '?? .gitignore\n?? config/default.yaml\n',
  );

  const server = protocolOf(await issuerOf(grantry(['serve'], { cwd })));
  expect(await server.tokens(SHOP, {}, { user: admin })).toHaveProperty('access_token');
  expect((await cli(line)).stdout).toMatch(/^All was set up already.*grantry doctor/s);
  expect(await cli(INIT)).toEqual(failure(/^config\/local.yaml sets issuer to/));
  expect(read(cwd, '.env')).toBe(env);
  expect(await json('users list --role admin')).toMatchObject([{ email: ADMIN }]);
}, 120_000);

test.runIf(hasTerminal)(
  'a terminal is asked, and only https on PostgreSQL becomes production',
  async () => {
    const storage = await emptyDatabase();
    const { onTerminal, cwd } = shell({}, { GRANTRY_DATA_DIR: storage.dataDir });
    const issuer = storage.database ? 'https://auth.example.com' : 'https://localhost';
    const { code, screen } = await onTerminal('init', [
      [/public address/, issuer],
      [/How many proxies/, ''],
      [/PostgreSQL URL/, storage.database ?? ''],
      [/admin's email/, ADMIN],
      [/Enter the password/, 'four quite unrelated words'],
      [/Once more/, 'four quite unrelated words'],
    ]);
    expect([code, screen]).toEqual([0, expect.stringContaining(`Created the admin ${ADMIN}`)]);
    expect(screen).not.toMatch(/unrelated|postgres:\/\//);
    expect(read(cwd, 'config/default.yaml')).toContain(`issuer: ${issuer}\ntrustedProxies: 1\n`);
    expect(read(cwd, '.env').includes('NODE_ENV=production')).toBe(Boolean(storage.database));
  },
  120_000,
);

test.each([
  [`init --admin-email ${ADMIN}`, /--issuer/],
  ['init --issuer http://localhost:7070', /--admin-email/],
  [PUBLIC, /--trusted-proxies 1/],
  [`${PUBLIC} --trusted-proxies 1`, /Set DATABASE_URL/],
  [`init --issuer auth.example.com --admin-email ${ADMIN}`, /--issuer must be a URL/],
  ['init --issuer http://localhost:7070 --admin-email admin', /--admin-email must be an email address/],
  [`${INIT} --password-stdin`, /^The password is among the most common/],
])('%s says what is wrong, and writes nothing', async (line, message) => {
  const { cli, cwd } = shell();
  expect(await cli(line, { input: 'password123' })).toEqual(failure(message));
  expect(readdirSync(cwd)).toEqual([]);
});

test('no secret is written to a file that git tracks', async () => {
  const { cli, cwd } = shell({ '.env': 'A=1\n' });
  for (const args of [
    ['init', '-q'],
    ['add', '.env'],
  ])
    execFileSync('git', args, { cwd });
  expect(await cli(INIT)).toEqual(failure(/^git tracks .env/));
  expect(read(cwd, '.env')).toBe('A=1\n');
});

test('a database that is in use keeps its secret', async () => {
  const { settings } = await serve({ secret: undefined });
  const { cli, json, cwd } = shell({}, variablesOf(settings));
  const env = { GRANTRY_SECRET: 'another-secret-Zq3v8Kx1Lm5Rt7Yw9Bn2Cd4' };
  expect(await cli(INIT, { env })).toEqual(failure(/used with another secret/));
  expect(readdirSync(cwd)).toEqual([]);
  expect(await json(INIT)).toMatchObject({ admin: null, migrations: [] });
  expect(read(cwd, '.env')).toContain(`GRANTRY_SECRET=${read(settings.dataDir, 'secret')}`);
});
