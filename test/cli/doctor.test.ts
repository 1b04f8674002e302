import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { checkClock } from '../../src/cli/doctor/database.js';
import { checkProxy } from '../../src/cli/doctor/issuer.js';
import { parseSettings } from '../../src/server/settings.js';
import { variablesOf } from '../support/command.js';
import { emptyDatabase } from '../support/database.js';
import { CALLBACK, SHOP, WORKER } from '../support/fixtures.js';
import { listen, serve } from '../support/server.js';
import { failure, shell, shellFor } from './shell.js';

/** Each finding as a line. */
async function examine({ cli }) {
  const { code, stdout, stderr } = await cli('doctor --json');
  const findings = JSON.parse(stdout);
  expect([stderr, findings.filter(({ level, fix }) => level !== 'ok' && !fix)]).toEqual(['', []]);
  expect(code).toBe(findings.some(({ level }) => level === 'error') ? 1 : 0);
  return findings.map(({ level, check, message }) => `${level} ${check}: ${message}`).join('\n');
}

const hangingUp = async () => (await listen((request) => request.socket.destroy())).origin;

describe('beside a running server', async () => {
  const server = await serve({ clients: [{ ...SHOP, requirePkce: true }], resources: [], host: '127.0.0.1' });
  const withSettings = (changes) => examine(shellFor(server, {}, changes));

  test('a sound installation has no error', async () => {
    const found = await withSettings();
    for (const check of ['issuer', 'migrations', 'keys', 'admin', 'clients']) expect(found).toContain(`ok ${check}:`);
    expect(found).not.toMatch(/^error/m);
    expect((await shellFor(server).cli('doctor')).stdout).toMatch(/^ +Fix: .*^Errors: 0/ms);
  });

  test('each way in which a proxy can fail is told apart', async () => {
    const answering = async (answer) => {
      const { origin } = await listen((request, response) => answer(response, request, origin));
      return origin;
    };
    const cases = [
      [await answering((response) => response.writeHead(502).end()), /error issuer: .* answers 502/],
      [await answering((response) => response.writeHead(302, { location: server.issuer }).end()), /answers 302/],
      [await answering((response) => response.end('<html>')), /error issuer: .* no discovery document/],
      [
        await answering(async (response, { url }) => response.end(JSON.stringify((await server.request(url)).body))),
        /calls itself/,
      ],
      [
        await answering((response, _, issuer) => response.end(JSON.stringify({ issuer, keys: [{ kid: 'other' }] }))),
        /error issuer: .* another database/,
      ],
      [`https://127.0.0.1:${server.port}`, /error issuer: TLS fails/],
      [await hangingUp(), /warning issuer: Nothing answers/],
    ];
    for (const [issuer, finding] of cases) expect(await withSettings({ issuer })).toMatch(finding);
  });

  test('a wrong secret is an error', async () => {
    expect(await withSettings({ secret: 'another' })).toContain('error keys: The secret does not open');
  });

  test('risks are warnings that name the clients, declared or stored, and no secret', async () => {
    const risky = {
      grant_types: ['password', 'implicit', 'authorization_code'],
      redirect_uris: ['http://app.example/cb'],
    };
    await server.perform('clients create', { client_id: 'old', ...risky });
    await server.perform('clients create', { client_id: 'off', redirect_uris: [CALLBACK], disabled: true });
    await server.sql("update grantry.signing_keys set created_at = now() - interval '400 days 1 hour'");
    await server.sql("update grantry.users set roles = '{}'");
    const found = await withSettings({ clients: [WORKER], users: [], registration: { enabled: true } });
    for (const risk of [
      'password grant.*: old',
      'implicit.*: old',
      'http redirect.*: old',
      'PKCE.*: old',
      'secret.*: worker',
      'Anyone can register a client',
      '400 days old',
      'role admin',
    ]) {
      expect(found).toMatch(new RegExp(`^warning .*${risk}\\.$`, 'm'));
    }
    expect(found).not.toContain(WORKER.client_secret);
  });

  test('a database that a newer version has migrated is an error, also to migrate', async () => {
    await server.sql("insert into grantry.migrations (name) values ('9999_future.sql')");
    expect(await withSettings()).toMatch(/error migrations: .*9999_future/);
    const { cli } = shellFor(server);
    expect(await cli('migrate')).toEqual(failure(/9999_future/));
    expect(await cli('migrate --dry-run')).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/future.sql +unknown/),
    });
  });
});

test("doctor and a dry run migrate nothing, and migrate applies ours and a module's once", async () => {
  const place = shell(
    {
      'config/local.yaml': JSON.stringify({ issuer: await hangingUp(), modules: ['./notes/index.mjs'] }),
      'notes/index.mjs': "export default { name: 'notes', migrations: new URL('./sql/', import.meta.url) };",
      'notes/sql/1.sql': 'create table notes (id int)',
    },
    variablesOf(await emptyDatabase()),
  );
  expect(await examine(place)).toMatch(/warning migrations: Pending: 0001_initial.sql.*notes\/1.sql/);
  const status = await place.json('migrate --dry-run');
  expect(new Set(status.map(({ state }) => state))).toEqual(new Set(['pending']));
  expect(await place.json('migrate')).toEqual({ applied: status.map(({ name }) => name) });
  expect(await place.json('migrate')).toEqual({ applied: [] });
  expect(await place.json('routes --name oauth.token --method POST')).toMatchObject([{ path: '/oauth2/token' }]);
}, 120_000);

test('doctor makes no database and no secret', async () => {
  const place = shell({}, { GRANTRY_ISSUER: await hangingUp() });
  expect(await examine(place)).toContain('warning database: The embedded');
  expect(readdirSync(place.cwd)).toEqual([]);
});

test('a database that is away, and settings that production refuses, do not stop the other checks', async () => {
  const origin = await hangingUp();
  const DATABASE_URL = `postgres://me:hunter2@${new URL(origin).host}/db`;
  const found = await examine(shell({}, { GRANTRY_ISSUER: origin, DATABASE_URL, NODE_ENV: 'production' }));
  expect(found).toMatch(/^error settings.*^error database: Cannot connect.*^ok clients/ms);
  expect(found).not.toContain('hunter2');
  expect(await examine(shell({ 'config/local.yaml': 'isuer: x' }))).toMatch(/^error settings: [^\n]*$/);
});

test('doctor applies the checks of production to an issuer that is not loopback', async () => {
  // Not loopback by its name, though a request to it stays on this machine.
  const GRANTRY_ISSUER = (await hangingUp()).replace('127.0.0.1', '[::ffff:127.0.0.1]');
  expect(await examine(shell({}, { GRANTRY_ISSUER, GRANTRY_SECRET: 'x' }))).toMatch(/^error settings: .*in production/);
});

test.each([
  [{ issuer: 'http://auth.example.com' }, 'error'],
  [{ issuer: 'https://auth.example.com' }, 'warning'],
  [{ issuer: 'https://auth.example.com', trustedProxies: 1, host: '0.0.0.0' }, 'warning'],
  [{ issuer: 'https://auth.example.com', trustedProxies: 1 }, 'ok'],
])('the proxy settings %j are judged %s', (settings, level) => {
  expect(checkProxy(parseSettings(settings)).level).toBe(level);
});

test('clocks may differ by a moment, and not by half the life of a code', () => {
  expect([300, -5000, 45_000, -45_000].map((ms) => checkClock(ms).level)).toEqual(['ok', 'warning', 'error', 'error']);
});
