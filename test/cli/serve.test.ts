import { once } from 'node:events';
import { connect } from 'node:net';
import { expect, test, vi } from 'vitest';
import { createAgent } from '../support/agent.js';
import { grantry, issuerOf, run, variablesOf } from '../support/command.js';
import { emptyDatabase } from '../support/database.js';
import { OWNER, SECRET, SETTINGS, SHOP, WORKER } from '../support/fixtures.js';
import { scratchFolder } from '../support/lifetime.js';
import { basic, protocolOf } from '../support/protocol.js';
import { listen } from '../support/server.js';

async function start() {
  const cwd = scratchFolder({ 'settings.json': JSON.stringify({ ...SETTINGS, log: { level: 'debug' } }) });
  const started = grantry(['serve', '--config', 'settings.json'], { cwd, env: variablesOf(await emptyDatabase()) });
  return { started, server: protocolOf(await issuerOf(started)) };
}

test('--demo prints an address, an account and a curl line that work, and leaves none of them behind', async () => {
  const env = variablesOf(await emptyDatabase());
  const started = grantry(['serve', '--demo'], { env });
  const [, address, email, password, curl] = await started.waitFor(
    /Open +(\S+)\s+Email +(\S+)\s+Password +(\S+)[\s\S]+(curl .+)\n/,
  );
  const { text } = await createAgent().complete(`${address}/start`, { email, password });
  expect(text).toContain(`Hello, ${email}`);

  const shell = run('sh', ['-c', curl]);
  await shell.exited;
  const api = await fetch(`${address}/api`, {
    headers: { authorization: `Bearer ${JSON.parse(shell.stdout).access_token}` },
  });
  expect(await api.json()).toMatchObject({ greeting: 'Hello, demo-service' });

  started.child.kill('SIGINT');
  expect(await started.exited).toBe(0);
  const plain = grantry(['serve'], { env: { ...env, PORT: new URL(address).port } });
  const server = protocolOf(await issuerOf(plain));
  for (const path of ['/demo', '/demo/api']) expect((await server.request(path)).status).toBe(404);
  expect((await createAgent().complete(server.url('/oauth2/login'), { email, password })).status).toBe(400);
  const again = run('sh', ['-c', curl]);
  await again.exited;
  expect(JSON.parse(again.stdout).error).toBe('invalid_client');
});

test('the log is JSON, ties a refusal to its request id, and holds no secret', async () => {
  const { started, server } = await start();
  const agent = createAgent();
  const code = await server.code(SHOP, {}, { agent });
  const { body } = await server.redeem(SHOP, code);
  await server.userinfo(body.access_token);
  await agent.send(server.url('/oauth2/logout', { id_token_hint: body.id_token }));
  await server.clientCredentials({ ...WORKER, client_secret: 'a-wrong-secret' });
  const requestId = (await server.redeem(SHOP, code)).headers.get('x-request-id');
  started.child.kill('SIGTERM');
  await started.exited;

  const lines = started.stdout
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(lines.filter((line) => line.requestId === requestId)).toMatchObject([
    { level: 'info', error: 'invalid_grant', cause: expect.stringContaining('already used at') },
    { level: 'info', method: 'POST', path: '/oauth2/token', status: 400 },
  ]);
  const secrets = [
    code,
    body.access_token,
    body.refresh_token,
    body.id_token,
    OWNER.password,
    SHOP.client_secret,
    SECRET,
  ];
  for (const secret of [...secrets, 'a-wrong-secret', ...agent.cookies.values()])
    expect(started.output).not.toContain(secret);
});

test('SIGTERM refuses new connections, finishes the request in flight, and exits with 0', async () => {
  const { started, server } = await start();
  const body = 'grant_type=client_credentials';
  const socket = connect(new URL(server.issuer).port, '127.0.0.1').setEncoding('utf8');
  const head = [
    'POST /oauth2/token HTTP/1.1',
    'Host: localhost',
    `Authorization: ${basic(WORKER)}`,
    'Content-Type: application/x-www-form-urlencoded',
    `Content-Length: ${body.length}`,
    'Expect: 100-continue',
  ];
  socket.write(`${head.join('\r\n')}\r\n\r\n`);
  await once(socket, 'data');

  started.child.kill('SIGTERM');
  await vi.waitFor(() => expect(server.request('/healthz')).rejects.toThrow(), 10_000);
  socket.write(body);
  expect((await socket.toArray()).join('')).toMatch(/200 OK.*Connection: close.*access_token/s);
  expect(await started.exited).toBe(0);
});

const taken = new URL((await listen()).origin).port;
const freed = await listen();
freed.close();
const closed = new URL(freed.origin).host;

test.each([
  ['a bad setting', { PORT: 'eighty' }, /^The settings need a change:\n {2}- port \(PORT\) must be a whole number/],
  ['a taken port', { PORT: taken }, /^Port \d+ is already in use.*set PORT/],
  [
    'an unreachable database',
    { DATABASE_URL: `postgres://user:hunter2@${closed}/db` },
    /^Cannot connect.* at 127.0.0.1:\d+\/db\. Nothing listens/,
  ],
  [
    'a password that breaks the URL',
    { DATABASE_URL: `postgres://user:hunter2/#@${closed}/db` },
    /^Cannot connect.*Percent-encode/,
  ],
  ['a data directory that is a file', { GRANTRY_DATA_DIR: process.execPath }, /^Cannot write to the data directory/],
  ['unsafe production settings', { NODE_ENV: 'production' }, /^These settings are not safe/],
])('%s gets one message and exit code 1', async (_name, env, message) => {
  const started = grantry(['serve'], { env: { PORT: '0', ...env } });
  expect(await started.exited).toBe(1);
  expect(started.stderr).toMatch(message);
  expect(started.stdout).toBe('');
  expect(started.output).not.toMatch(/\n\s+at |hunter2/);
});
