import { describe, expect, test } from 'vitest';
import { run } from '../support/command.js';
import { CALLBACK, SHOP, WORKER } from '../support/fixtures.js';
import { serve } from '../support/server.js';
import { failure, hasTerminal, MAIN, shellFor } from './shell.js';

const CHOSEN = 'a chosen secret of some length';
const server = await serve();
const { cli, json, onTerminal, cwd } = shellFor(server, {
  'details.json': '{ "team": "blue" }',
  'short.txt': 'short',
  'broken.json': '{ "team": ',
  'secret.txt': Buffer.from(`\ufeff${CHOSEN}\r\n`, 'utf16le'),
});
const signsIn = (email, password) => server.code(SHOP, {}, { user: { email, password } }).then(Boolean, () => false);
const tokenStatus = async (client_id, client_secret) =>
  (await server.clientCredentials({ client_id, client_secret })).status;

describe('flags', () => {
  test('lists repeat, switches have two forms, and an update changes only what it names', async () => {
    const uris = `--redirect-uri ${CALLBACK} --redirect-uri ${CALLBACK}/2`;
    const line = `clients create --client-id app --client-name App --public --trusted ${uris} --scope openid email`;
    const made = await json(line);
    expect(made).toMatchObject({
      token_endpoint_auth_method: 'none',
      redirect_uris: [CALLBACK, `${CALLBACK}/2`],
      scope: 'openid email',
      trusted: true,
    });
    const changed = await json('clients update app --no-trusted --unset client-name --unset scope');
    expect(changed).toEqual({ ...made, client_name: undefined, trusted: false, scope: 'openid profile email' });
    expect(await json('clients update app --no-grant-type')).toEqual({ ...changed, grant_types: [] });
  });

  test('pairs give a record, and a file gives JSON', async () => {
    const resource = await json(['resources', 'create', 'urn:stock', '--scope', 'a:read=See a=b', '--scope', 'b=Two']);
    expect(resource.scopes).toEqual({ 'a:read': 'See a=b', b: 'Two' });
    const user = await json('users create --username blue --role a --role b --details-file details.json --no-password');
    expect(user).toMatchObject({ roles: ['a', 'b'], details: { team: 'blue' }, hasPassword: false });
    expect((await json('users set-roles blue --no-role')).roles).toEqual([]);
  });

  test.each([
    ['clients update shop', /^Name something to change/],
    ['clients update shop --unset client-nme', /^Cannot unset client-nme. Did you mean.*client-name/],
    ['clients update shop --trusted --unset trusted', /both set and unset/],
    ['clients create --redirect-uri nowhere', /- --redirect-uri \(number 1\) must be a whole URI/],
    ['clients create', /- --redirect-uri needs an address for the authorization_code grant.*change --grant-type\./],
    ['clients create --no-grant-type --scope grantry:read', /- --scope names grantry:read.*add --admin\./],
    ['clients create --no-grant-type --client-id shop', /^--client-id: The id shop is taken/],
    ['clients create --no-grant-type --jwks-file details.json', /- --jwks-file \(keys\) is missing/],
    ['keys rotate --publish-ahead soon', /- --publish-ahead must be a duration/],
    ['resources create nowhere', /- <id> must be an absolute URI/],
    ['import mezzio . --resource nowhere', /- --resource must be an absolute URI/],
    ['users create --username x --password-file short.txt', /^The password /],
    ['clients create --public --token-endpoint-auth-method private_key_jwt', /cannot be used with/],
    ['users show demo@example.com', /^There is no user/],
    ['clients show', /missing required argument/],
    ['clients lst', /Did you mean list/],
    ['clients list --limit 0', /^--limit must be/],
    ['clients list --after nonsense', /^--after must be/],
    ['clients list --as nobody', /^There is no user nobody/],
    ['clients list --config missing.yaml', /^There is no settings file/],
    ['resources create urn:x --scope bare', /name=description/],
    ['users create --username x --details-file broken.json', /^broken.json is not valid JSON/],
    ['users create --username x --password-file missing.txt', /^There is no file at missing.txt/],
    ['users create --username x --password-stdin', /^Standard input has no password/],
    ['users create --username x --password=hunter2', /^error: unknown option '--password'(?!.*hunter2)/s],
    ['users set-roles owner', /--role/],
    ['users show a\u001b[2Jb', /^The input needs a change/],
    ['users show a\u202eb', /^There is no user a\ufffdb/],
    ['keys withdraw -VhereIsAKid', /^No signing key has that kid/],
  ])('%j exits with 1, and says why on standard error', async (line, message) => {
    expect(await cli(`${line} --json`)).toEqual(failure(message));
  });
});

describe('secrets', () => {
  test('a password is made and shown once, or read from standard input with its spaces', async () => {
    const { password } = await json('users create --email made@example.com');
    expect(await signsIn('made@example.com', password)).toBe(true);
    const { stdout } = await cli('users set-password made@example.com --generate');
    expect(await signsIn('made@example.com', /^ {2}(\S+)$/m.exec(stdout)[1])).toBe(true);

    const given = await json('users create --email given@example.com --password-stdin', { input: ` ${CHOSEN} \n` });
    expect(given).not.toHaveProperty('password');
    expect(await signsIn('given@example.com', ` ${CHOSEN} `)).toBe(true);
  });

  test("a client's secret is made and shown once, or read from a file however it was saved", async () => {
    const { stdout } = await cli(
      'clients create --client-id job --grant-type client_credentials --scope invoices:read',
    );
    const [, made] = /^ {2}(\S+)$/m.exec(stdout);
    const rotated = await cli('clients rotate-secret job --secret-file secret.txt');
    expect([await tokenStatus('job', made), await tokenStatus('job', CHOSEN)]).toEqual([200, 200]);
    expect(rotated.stdout + (await cli('clients show job')).stdout).not.toMatch(new RegExp(`${made}|${CHOSEN}`));
  });

  test('a token is inspected from standard input', async () => {
    const input = (await server.clientCredentials(WORKER)).body.access_token;
    expect(await json('tokens inspect', { input })).toMatchObject({ active: true, claims: { client_id: 'worker' } });
  });
});

describe.runIf(hasTerminal)('on a terminal', () => {
  const typing = (first, second) => [
    [/Enter the password/, first],
    [/Once more/, second],
  ];

  test('a password is typed twice and never shows', async () => {
    const line = 'users create --email typed@example.com';
    expect(await onTerminal(line, typing(CHOSEN, 'a slip'))).toEqual({
      code: 1,
      screen: expect.stringContaining('differ'),
    });
    const { code, screen } = await onTerminal(line, typing(CHOSEN, CHOSEN));
    expect([code, screen.includes('chosen'), await signsIn('typed@example.com', CHOSEN)]).toEqual([0, false, true]);
  });

  test('a deletion needs a yes, or --yes', async () => {
    for (const username of ['one', 'two']) await server.perform('users create', { username });
    for (const answer of ['', 'n', '\u0003']) {
      expect((await onTerminal('users delete one', [[/\[y\/N\]/, answer]])).code).toBe(1);
    }
    expect((await onTerminal('users delete one', [[/\[y\/N\]/, 'y']])).screen).toContain('Deleted one.');
    expect((await onTerminal('users delete two --yes', [])).screen).toContain('Deleted two.');
  });
});

describe('lists', async () => {
  await server.sql(
    `insert into grantry.users (id, username, username_key, name)
     select 'many' || n, 'many' || n, 'many' || n, 'a' || chr(155) || '2J' || chr(10) || 'b' from generate_series(1000, 2199) n`,
  );
  const all = Array.from({ length: 1200 }, (_, index) => `many${1000 + index}`);
  const ids = async (flags) => (await json(`users list --search many${flags}`)).map(({ id }) => id);

  test('a script gets every page, or as many as it asks for', async () => {
    expect(await ids('')).toEqual(all);
    expect(await ids(' --limit 501')).toEqual(all.slice(0, 501));
    expect(await ids('-none')).toEqual([]);
  });

  test('a person gets a page and the way to the next, or is told how to fill the list', async () => {
    const { stdout, stderr } = await cli('users list --search many');
    expect(stdout.match(/^many\d+/gm)).toEqual(all.slice(0, 50));
    expect(await ids(` ${/--after \S+/.exec(stderr)[0]}`)).toEqual(all.slice(50));
    expect((await cli('users list --search many-none')).stdout).toContain('grantry users create');
  });

  test("a user's text steers no terminal, and JSON still reads back exactly", async () => {
    for (const line of ['users list --search many1000', 'users show many1000']) {
      expect((await cli(line)).stdout).toContain('a\ufffd2J\ufffdb');
    }
    const { stdout } = await cli('users show many1000 --json');
    expect([stdout.includes('\u009b'), JSON.parse(stdout).name]).toEqual([false, 'a\u009b2J\nb']);
  });

  test('a reader that leaves early is no failure', async () => {
    const command = run(process.execPath, [MAIN, 'users', 'list', '--json'], { cwd });
    command.child.stdout.destroy();
    expect([await command.exited, command.stderr]).toEqual([0, '']);
  });
});

test('routes are listed with their middleware while the server runs, sorted and filtered', async () => {
  const routes = await json('routes --sort name');
  expect(routes.map(({ name }) => name)).toEqual(routes.map(({ name }) => name).sort());
  const authorize = routes.find(({ name }) => name === 'oauth.authorize');
  expect(authorize).toMatchObject({ methods: ['GET', 'POST'], path: '/oauth2/authorize' });
  expect(await json(`routes --method post --path /AUTHORIZE --middleware ${authorize.middleware.at(-1)}`)).toEqual([
    authorize,
  ]);
  expect((await cli('routes --name probes.health')).stdout).toMatch(
    /^NAME.*\nprobes.health +GET +\/healthz +.*healthy\n$/,
  );
  expect(await cli('routes --sort size')).toEqual(failure(/path, name, methods/));
});
