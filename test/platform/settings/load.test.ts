// biome-ignore-all lint/suspicious/noTemplateCurlyInString: settings files have this syntax
import { describe, expect, test } from 'vitest';
import { loadSettings } from '../../../src/server/settings.js';
import { scratchFolder } from '../../support/lifetime.js';

const load = (files, variables = {}, options = {}) =>
  loadSettings({ directory: scratchFolder(files), variables, ...options });
const local = (text, variables) => load({ 'config/local.yaml': text }, variables);

function messageOf(work) {
  try {
    return `no error, but ${JSON.stringify(work())}`;
  } catch (error) {
    return `${error.name}: ${error.message}`;
  }
}

test('each layer wins over those before it', () => {
  const files = { '.env': 'NODE_ENV=development\nGRANTRY_CONFIG=named.json\n', 'named.json': '{}' };
  const portWith = (more, variables) => load(Object.assign(files, more), variables).port;
  expect(portWith({})).toBe(7070);
  expect(portWith({ 'config/default.yaml': 'port: 1' })).toBe(1);
  expect(portWith({ 'config/development.yaml': 'port: 2' })).toBe(2);
  expect(portWith({}, { NODE_ENV: 'test' })).toBe(1);
  expect(portWith({ 'config/local.yaml': 'port: 3' })).toBe(3);
  expect(portWith({ 'named.json': '{ "port": 4 }' })).toBe(4);
  expect(load({ ...files, 'flag.yaml': 'port: 40' }, {}, { config: 'flag.yaml' }).port).toBe(40);
  expect(portWith({ '.env': `${files['.env']}PORT=5` })).toBe(5);
  expect(portWith({}, { PORT: '6' })).toBe(6);
  expect(portWith({}, { PORT: '' })).toBe(5);
});

test('groups merge, a list is replaced, and an empty section sets nothing', () => {
  const settings = load({
    'config/default.yaml': 'tokens: { accessTtl: 1m, idTtl: 2h }\nresources: [{ id: "urn:a" }]\nlog: { level: warn }',
    'config/local.yaml': 'tokens: { accessTtl: 90 }\nresources: [{ id: "urn:b" }]\nlog:\n  # level: debug',
  });
  expect(settings).toMatchObject({
    tokens: { accessTtl: 90, idTtl: 7200, refreshGrace: 10 },
    resources: [{ id: 'urn:b', default: true }],
    log: { level: 'warn' },
  });
});

test('${NAME} comes from the environment or a file, and its value is never parsed', () => {
  const files = {
    'config/local.yaml': 'port: ${P:-8080}\nbranding:\n  name: ${NAME} $${KEPT}\nsecret: ${S}',
    'run/s': 'new\nold\n',
  };
  const settings = load(files, { NAME: 'a\\b: $& ${S}', S_FILE: 'run/s' });
  expect(settings).toMatchObject({ port: 8080, branding: { name: 'a\\b: $& ${S} ${KEPT}' }, secret: ['new', 'old'] });
  expect(load(files, { NAME: 'n', S: 's', GRANTRY_SECRET_FILE: 'run/s' }).secret).toEqual(['new', 'old']);
});

describe.each([
  ['a byte order mark', (text) => `\uFEFF${text}`],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['UTF-16LE', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le')],
  ['UTF-16BE', (text) => Buffer.from(`\uFEFF${text}`, 'utf16le').swap16()],
])('a file saved with %s', (_name, save) => {
  test('gives the same settings', () => {
    const files = {
      'config/local.yaml': 'branding:\n  name: Café ${N}\n',
      '.env': 'PORT=81\nN="Ünï"\nGRANTRY_SECRET_FILE=s\n',
      s: 'x\n',
    };
    const settings = load(Object.fromEntries(Object.entries(files).map(([name, text]) => [name, save(text)])));
    expect(settings).toMatchObject({ port: 81, branding: { name: 'Café Ünï' }, secret: ['x'] });
  });
});

test.each([
  ['tokens: { accesTtl: 1m }', 'tokens.accesTtl (config/local.yaml) is not a known key. Did you mean accessTtl?'],
  ['tokens: { access_ttl: 1m }', 'Did you mean accessTtl?'],
  ['isuer: x\nzzzzzz: 1', /Did you mean issuer\?\n.*zzzzzz.*Known here: issuer, /],
  [
    'clients: [{ client_id: a, redirect_uri: x }]',
    'clients[0].redirect_uri (config/local.yaml) is not a known key. Did you mean redirect_uris?',
  ],
  ['__proto__: { port: 1 }', '__proto__ (config/local.yaml) is not a known key'],
  ['tokens: { accessTtl: soon }', 'must be a duration such as'],
  ['branding:\n  accent: #ff0000', 'in quotes'],
  ['port: 1\n\thost: x', /line 2, column 1. Indent with spaces/],
  ['port: 1\nport: 2', 'given twice'],
  ['- a', 'must hold key: value pairs'],
  ['secret: ${MISSING}', 'config/local.yaml uses ${MISSING}, which is not set'],
  ['a: &a [*a]', 'alias'],
  [Buffer.from('branding: { name: Caf\xe9 }', 'latin1'), 'Save it as UTF-8'],
  [Buffer.from('port: 7071', 'utf16le'), 'without a byte order mark'],
])('the file %j is refused with its cause and fix', (text, message) => {
  expect(messageOf(() => local(text))).toMatch(/^SetupError: /);
  expect(messageOf(() => local(text))).toMatch(message);
});

test.each([
  [{ PORT: 'eighty' }, 'port (PORT) must be a whole number from 0 to 65535'],
  [{ GRANTRY_ISSUER: 'auth.example.com' }, 'issuer (GRANTRY_ISSUER) must be a URL that starts with https://'],
  [{ GRANTRY_CONFIG: 'missing.yaml' }, 'There is no settings file at'],
  [{ GRANTRY_SECRET_FILE: 'missing' }, 'GRANTRY_SECRET_FILE names missing, which is missing or empty'],
  [{ GRANTRY_SECRET: 'a', GRANTRY_SECRET_FILE: 'b' }, 'Keep one'],
])('the variables %j are refused with their cause and fix', (variables, message) => {
  expect(messageOf(() => load({}, variables))).toContain(message);
});

test.each([
  'secret: "hunter2',
  'secret: !hunter2',
  'secret: *hunter2',
  'secret: { a: hunter2 }',
  'database: mysql://root:hunter2@db/x',
  'users: [{ email: a@example.com, password: hunter2 }]',
])('the error for %j does not quote the secret', (text) => {
  expect(messageOf(() => local(text))).toMatch(/^SetupError: (?!.*hunter2)/s);
});

describe('with NODE_ENV=production', () => {
  const SAFE = {
    NODE_ENV: 'production',
    GRANTRY_ISSUER: 'https://auth.example.com',
    DATABASE_URL: 'postgres://db/grantry?sslmode=verify-full',
    GRANTRY_SECRET: '9f86d081884c7d659a2feaa0c55ad015, weak-but-only-opens',
  };

  test('safe settings pass', () => {
    expect(load({}, SAFE).issuer).toBe(SAFE.GRANTRY_ISSUER);
  });

  test('every unsafe one is named at once, with its fix', () => {
    const message = messageOf(() => load({}, { NODE_ENV: 'production' }, { demo: true }));
    expect(message).toMatch(/GRANTRY_ISSUER.*\n.*GRANTRY_SECRET.*\n.*DATABASE_URL.*\n.*--demo/);
  });

  test('development mode and a common password are refused, and the password is not quoted', () => {
    const file = 'development: true\nusers: [{ email: a@example.com, password: iloveyou }]';
    const message = messageOf(() => local(file, SAFE));
    expect(message).toMatch(/development: true.*\n.*users\[0\].password is among the most common/);
    expect(message).not.toContain('iloveyou');
  });

  test.each([
    ['http://shop.example/cb', 'clients[0].redirect_uris would send codes'],
    ['HTTP://localhost.example/cb', 'clients[0].redirect_uris would send codes'],
    ...['https://shop.example/cb', 'http://127.0.0.1/cb', 'http://[::1]/cb', 'myapp://cb'].map((uri) => [
      uri,
      'no error',
    ]),
  ])('the redirect URI %s gives: %s', (uri, message) => {
    const clients = [{ client_id: 'app', token_endpoint_auth_method: 'none', redirect_uris: [uri], scope: 'openid' }];
    expect(messageOf(() => local(JSON.stringify({ clients }), SAFE))).toContain(message);
  });

  test.each(['short', 'a'.repeat(64), 'password123'.repeat(4), 'please-change-me-before-going-to-production'])(
    'the secret %s is weak',
    (GRANTRY_SECRET) => {
      expect(() => load({}, { ...SAFE, GRANTRY_SECRET })).toThrow('openssl rand');
    },
  );
});

describe('.env', () => {
  const nameIn = (text, variables) =>
    load({ '.env': text, 'config/local.yaml': 'branding:\n  name: ${NAME}' }, variables).branding.name;

  test.each([
    '  # indented',
    '\t# indented',
    '   ',
    '#',
    "# it's a note",
    'OTHER=',
    'OTHER',
    'OTHER=#fff',
    '[section]',
  ])('the line %j does not hide the next variable', (line) => {
    const settings = load({ '.env': `PORT=81\n${line}\nDATABASE_URL=postgres://localhost/mine\n` });
    expect(settings).toMatchObject({ port: 81, database: 'postgres://localhost/mine' });
  });

  test.each([
    ["NAME='marble-tern#71-quilt'", 'marble-tern#71-quilt'],
    ['NAME="marble #71" # note#1', 'marble #71'],
    ['NAME=marble # note', 'marble'],
    ['export NAME = a=b $c', 'a=b $c'],
    ['# NAME=old#1\nNAME=new', 'new'],
  ])('%j is read as %j', (text, value) => {
    expect(nameIn(text)).toBe(value);
  });

  test.each(['NAME=marble-tern#71-quilt', 'NAME=#marble', 'NAME="marble#71', "NAME='marble'#71"])(
    '%j is refused by its name, and not cut',
    (text) => {
      const message = messageOf(() => nameIn(text));
      expect(message).toMatch(/^SetupError: NAME in .env has a #.*single quotes/);
      expect(message).not.toContain('marble');
      expect(nameIn(text, { NAME: 'of the process' })).toBe('of the process');
    },
  );

  test.each([
    'A=1\nset DATABASE_URL=postgres://me:hunter2@db/x',
    'A=1\n$env:DATABASE_URL="postgres://me:hunter2@db/x"',
    'A=1\nDATABASE_URL postgres://me:hunter2@db/x',
    'A="open\nDATABASE_URL=postgres://me:hunter2@db/x\nB=shut"',
  ])('%j is refused, and does not lead to the embedded database', (text) => {
    expect(messageOf(() => load({ '.env': text }))).toMatch(
      /^SetupError: Line 2 of .env names DATABASE_URL(?!.*hunter2)/,
    );
  });
});

describe('without NODE_ENV', () => {
  const SAFE = {
    GRANTRY_ISSUER: 'https://auth.example.com',
    DATABASE_URL: 'postgres://localhost/grantry',
    GRANTRY_SECRET: '9f86d081884c7d659a2feaa0c55ad015',
  };
  const WEAK = 'secret: x\nusers: [{ email: a@example.com, password: password }]';

  test.each([
    'https://auth.example.com',
    'http://192.168.1.5:7070',
    'https://localhost.example',
    'http://127.0.0.1.example',
  ])('the issuer %s is production, whatever else NODE_ENV may say', (GRANTRY_ISSUER) => {
    for (const NODE_ENV of [undefined, 'prod', 'test']) {
      expect(() => local(WEAK, { GRANTRY_ISSUER, NODE_ENV })).toThrow(
        /not safe in production.*secret is too short.*embedded database.*users\[0\].password/s,
      );
    }
  });

  test.each(['http://localhost:7070', 'https://127.0.0.2', 'http://[::1]:7070', 'http://auth.localhost'])(
    'the issuer %s is not',
    (GRANTRY_ISSUER) => {
      expect(local(WEAK, { GRANTRY_ISSUER }).secret).toEqual(['x']);
    },
  );

  test('each way into development mode switches the checks off', () => {
    const files = { 'config/local.yaml': `${WEAK}\nissuer: https://auth.example.com` };
    expect(load(files, { NODE_ENV: 'development' }).development).toBe(true);
    expect(load(files, {}, { demo: true }).development).toBe(true);
    expect(load({ ...files, 'config/development.on': '' }).development).toBe(true);
    expect(load({ ...files, 'config/default.yaml': 'development: true' }).development).toBe(true);
  });

  test('a server that has made its own secret is told to keep it', () => {
    const GRANTRY_DATA_DIR = scratchFolder({ secret: 'hunter2' });
    const message = messageOf(() => load({}, { ...SAFE, GRANTRY_SECRET: '', GRANTRY_DATA_DIR }));
    expect(message).toContain(`used so far, which is in ${GRANTRY_DATA_DIR}/secret`);
    expect(message).not.toMatch(/hunter2|openssl/);
  });

  test.each([
    ['postgres://me:hunter2@db.example/x', {}],
    ['postgres://10.0.0.5/x?sslmode=', {}],
    ['postgres://localhost/x?host=db.example', {}],
    ['postgres:///x', { PGHOST: 'db.example' }],
    ['postgres://db.example/x', { PGSSLMODE: 'allow' }],
    ['postgres://db.example/x?ssl=', { PGSSLMODE: 'require' }],
  ])('the database %s with %j is refused until sslmode is stated', (DATABASE_URL, more) => {
    const message = messageOf(() => load({}, { ...SAFE, DATABASE_URL, ...more }));
    expect(message).toMatch(/^SetupError.*in clear. Add sslmode=verify-full/s);
    expect(message).not.toContain('hunter2');
  });

  test('PGSSLMODE in .env does not count, as pg never sees it', () => {
    const variables = { ...SAFE, DATABASE_URL: 'postgres://db.example/x' };
    expect(() => load({ '.env': 'PGSSLMODE=verify-full' }, variables)).toThrow('in clear');
  });

  test.each([
    ['postgres://db.example/x?sslmode=verify-full', {}],
    ['postgres://db.example/x?sslmode=disable', {}],
    ['postgres://db.example/x?ssl=true', {}],
    ['postgres://db.example/x', { PGSSLMODE: 'verify-full' }],
    ['postgres://[::1]/x', {}],
    ['postgres:///x', {}],
    ['postgres://me@/x?host=/run/postgresql', {}],
    ['postgres://%2Frun%2Fpostgresql/x', {}],
  ])('the database %s with %j passes', (DATABASE_URL, more) => {
    expect(load({}, { ...SAFE, DATABASE_URL, ...more }).database).toBe(DATABASE_URL);
  });
});
