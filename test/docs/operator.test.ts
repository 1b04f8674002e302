// The walk of a new operator, with the commands and pages that the docs name.
import { hashSync } from 'bcryptjs';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { expect, test } from 'vitest';
import { bearer } from '../../src/guard/index.js';
import { guardedBy } from '../support/api.js';
import { grantry, runGrantry } from '../support/command.js';
import { decode, openConsole, secretOn } from '../support/console.js';
import { emptyDatabase } from '../support/database.js';
import { CALLBACK } from '../support/fixtures.js';
import { scratchFolder } from '../support/lifetime.js';
import { protocolOf } from '../support/protocol.js';
import { freePort } from '../support/server.js';

const API = 'https://api.example.com';
const ADMIN = { email: 'admin@example.com', password: 'plum ladder orbit seven' };
const CUSTOMER = { email: 'customer@example.com', password: 'an old password' };

test('from init to a rotation under traffic, no request fails, and the audit log has it all', {
  timeout: 180_000,
}, async () => {
  const cwd = scratchFolder({
    'password.txt': ADMIN.password,
    'users.csv': `ID;Email;Password Hash\r\n1001;${CUSTOMER.email};${hashSync(CUSTOMER.password, 4)}\r\n`,
  });
  const [{ dataDir, database }, port] = [await emptyDatabase(), await freePort()];
  const server = protocolOf(`http://localhost:${port}`);
  const env = { PORT: port, GRANTRY_DATA_DIR: dataDir, ...(database && { DATABASE_URL: database }) };
  async function command(...args) {
    const ran = await runGrantry(args, { cwd, env });
    expect(ran.code, ran.stderr).toBe(0);
    return ran.stdout;
  }

  await command('init', '--issuer', server.issuer, '--admin-email', ADMIN.email, '--password-file', 'password.txt');
  await grantry(['serve'], { cwd, env }).waitFor(/listening/);
  await command('users', 'import', 'users.csv');
  await command('resources', 'create', API);
  await command('scopes', 'set', API, 'invoices:read', '--description', 'See your invoices');

  const pages = await openConsole(server, ADMIN);
  const created = await pages.run('clients create', undefined, {
    client_name: 'Shop',
    redirect_uris: CALLBACK,
    scope: ['openid', 'email', 'invoices:read'],
  });
  const [{ client_id }] = JSON.parse(await command('clients', 'list', '--json'));
  let client = { client_id, client_secret: secretOn(created), redirect_uris: [CALLBACK] };
  let tokens = await server.tokens(client, {}, { user: CUSTOMER });
  expect(decodeJwt(tokens.access_token)).toMatchObject({ sub: '1001', aud: API });

  const api = await guardedBy(bearer({ issuer: server.issuer, audience: API }));
  const firstToken = tokens.access_token;
  const outcomes = new Set();
  const kids = new Set();
  let isOver = false;
  async function traffic() {
    for (let round = 0; !isOver && round < 50_000; round++) {
      const { status, body } = await server.refresh(client, tokens.refresh_token);
      outcomes.add(status).add(await api.outcome(body.access_token));
      if (status !== 200) return;
      kids.add(decodeProtectedHeader(body.access_token).kid);
      tokens = body;
    }
  }
  const running = traffic();
  try {
    const rotated = await pages.run('clients rotate-secret', { client_id });
    await command('keys', 'rotate', '--publish-ahead', '2s');
    client = { ...client, client_secret: secretOn(rotated) };
    const { secrets } = JSON.parse(await command('clients', 'show', client_id, '--json'));
    await command('clients', 'revoke-secret', client_id, secrets[1].id);
    await expect.poll(() => kids.size, { timeout: 30_000 }).toBe(2);
  } finally {
    isOver = true;
    await running;
  }
  expect([...outcomes, await api.outcome(firstToken)]).toEqual([200, 'ok', 'ok']);

  const log = decode((await pages.open('audit list')).html);
  const actions = ['users create', 'users import', 'clients create', 'signIn.succeeded', 'consent.given'];
  for (const action of [...actions, 'clients rotate-secret', 'keys rotate', 'clients revoke-secret'])
    expect(log).toContain(action);
  for (const secret of [ADMIN.password, secretOn(created), client.client_secret]) expect(log).not.toContain(secret);
});
