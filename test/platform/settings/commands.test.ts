import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { MASK, mask } from '../../../src/cli/config-show.js';
import { failure, shell } from '../../cli/shell.js';

describe('config show', () => {
  test('each value comes with the layer that set it, defaults too', async () => {
    const { cli, json } = shell(
      {
        'config/default.yaml': 'tokens: { accessTtl: 5m, idTtl: 5m }\nport: 1',
        'config/local.yaml': 'tokens: { idTtl: 2h }\nclients: [{ client_id: a, client_secret: s, grant_types: [] }]',
        'more.yaml': `branding: { name: "\${SITE_NAME}" }`,
      },
      { PORT: '8080', SITE_NAME: 'Acme' },
    );
    const rows = (await json('config show --config more.yaml')).map(Object.values);
    for (const row of [
      ['tokens.accessTtl', 300, 'config/default.yaml'],
      ['tokens.idTtl', 7200, 'config/local.yaml'],
      ['tokens.codeTtl', 60, 'default'],
      ['port', 8080, 'PORT'],
      ['issuer', 'http://localhost:8080', 'default'],
      ['database', null, 'default'],
      ['branding.name', 'Acme', 'more.yaml'],
      ['clients[0].client_id', 'a', 'config/local.yaml'],
      ['clients[0].scope', ['openid', 'profile', 'email'], 'default'],
    ]) {
      expect(rows).toContainEqual(row);
    }
    expect((await cli('config show port')).stdout).toMatch(/^SETTING.*\nport +PORT +8080\n\n/);
    expect(await cli('config show tokns')).toEqual(failure(/Did you mean.*tokens/));
  });

  test('no secret shows, wherever it is, even with settings that production refuses', async () => {
    const long = 'HIDDEN'.padEnd(43, 'x');
    const settings = {
      branding: { name: `Shop \${ODD}` },
      metrics: { token: long },
      registration: { initialAccessTokens: [long] },
      resources: [{ id: 'urn:a', encryptionKey: long }],
      clients: [
        { client_id: 'a', client_secret: 'HIDDEN', grant_types: [] },
        {
          client_id: `\${API_KEY_ID}`,
          client_secret: 'HIDDEN',
          grant_types: [],
          client_uri: 'https://me:HIDDEN@a.example/?k=HIDDEN',
        },
      ],
      users: [{ username: 'a', password: 'HIDDEN words', details: { pin: 987654 } }],
      modules: [{ module: './m.mjs', settings: { greeting: 'HIDDEN', deep: [{ pin: 987654 }], list: ['HIDDEN'] } }],
    };
    const { cli } = shell(
      { 'config/local.yaml': JSON.stringify(settings), '.env': 'ODD=HIDDEN-odd\nAPI_KEY_ID=HIDDEN-id' },
      { GRANTRY_SECRET: 'HIDDEN,HIDDEN2', DATABASE_URL: 'postgres://me:HIDDEN@db/app', NODE_ENV: 'production' },
    );
    for (const line of ['config show', 'config show --json']) {
      const { stdout, stderr } = await cli(line);
      expect(stdout).toContain(`postgres://me:${MASK}@db/app`);
      expect(stdout + stderr).not.toMatch(/HIDDEN|987654/);
    }
  });

  test.each([
    'postgres://db/app?password=HIDDEN',
    'postgres://db/app?sslpassword=HIDDEN&sslmode=require',
    'postgres://me:12/HIDDEN@db/app',
    'postgres://me:12?HIDDEN@db/app',
    'postgres://me:12#HIDDEN@db/app',
    'postgres://me:a@HIDDEN@db/app',
    'postgres://me:HIDDEN/x@db/app',
  ])('the password in %s is masked', (url) => {
    expect(mask(['database'], url)).not.toContain('HIDDEN');
  });

  test('a text setting that is not known to be harmless is masked', () => {
    expect(mask(['mail', 'server'], 'anything')).toBe(MASK);
  });
});

describe('dev', () => {
  const files = { 'config/development.yaml': 'port: 1234', '.gitignore': 'dist' };

  test('it switches development mode and its settings for the folder, out of sight of git', async () => {
    const { json, cwd } = shell(files);
    const port = async (options) => (await json('config show port', options))[0].value;
    expect(await json('dev status')).toEqual({ development: false, source: 'default' });
    await json('dev enable');
    expect(await json('dev enable')).toEqual({ development: true, source: 'config/development.on' });
    expect(readFileSync(join(cwd, '.gitignore'), 'utf8')).toBe('dist\nconfig/development.on\n');
    expect([await port(), await port({ env: { NODE_ENV: 'production' } })]).toEqual([1234, 7070]);
    expect((await json('dev disable')).development).toBe(false);
    expect(await port()).toBe(7070);
  });

  test('it is refused in production, and says so where something else keeps it on', async () => {
    const { cli, cwd } = shell({ ...files, '.env': 'NODE_ENV=production' });
    expect(await cli('dev enable')).toEqual(failure(/NODE_ENV is production/));
    expect(existsSync(join(cwd, 'config/development.on'))).toBe(false);
    expect(await cli('dev disable', { env: { NODE_ENV: 'development' } })).toEqual(failure(/on, set by NODE_ENV/));
  });
});
