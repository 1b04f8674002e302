import { expect, test } from 'vitest';
import { htpasswdUserSource } from '../../../src/index.js';
import { phpHash } from '../../features/api-keys/foreign-keys.js';
import { pieces } from '../../features/import-export/files.js';
import { atAccount, newUser } from '../../support/account.js';
import { SETTINGS, WORKER } from '../../support/fixtures.js';
import { scratchFolder } from '../../support/lifetime.js';
import { embed, serve } from '../../support/server.js';

const server = await serve();
const MACHINE = { grant_types: ['client_credentials'], scope: 'invoices:read' };
const importing = (name, lines) =>
  server.perform(name, {}, { read: () => pieces(lines.map(JSON.stringify).join('\n')) });

test("a deleted user's id is given to no other user, and to no client", async () => {
  await newUser(server, { id: '1001' });
  await server.perform('users delete', { user: '1001' });

  await expect(newUser(server, { id: '1001' })).rejects.toThrow('another email or username had the id 1001');
  await expect(importing('users import', [{ id: '1001', username: 'heir', password_hash: null }])).rejects.toThrow(
    'another email or username had this id',
  );
  await expect(server.perform('clients create', { client_id: '1001', ...MACHINE })).rejects.toThrow(
    "is a user's id, or was one",
  );
  await expect(importing('clients import', [{ client_id: '1001', ...MACHINE, secrets: [] }])).rejects.toThrow(
    "is a user's id, or was one",
  );
});

test('the same person can be brought back under their id, and starts empty', async () => {
  const user = await newUser(server, { id: '1002' });
  await (await atAccount(server, user)).tokens();
  await server.perform('users delete', { user: user.id });
  await server.perform('users create', user);

  const data = JSON.parse((await (await atAccount(server, user)).post('/data', {})).html);
  expect(data.connectedApps).toEqual([]);
  expect(data.activity.map(({ text }) => text)).toEqual(['You signed in', 'Your account was created']);
});

test("a deleted client's id is given to no user", async () => {
  await server.perform('clients create', { client_id: 'machine', ...MACHINE });
  await server.perform('clients delete', { client_id: 'machine' });
  await server.sql("delete from grantry.revocations where id = 'machine'");

  await expect(newUser(server, { id: 'machine' })).rejects.toThrow("was a client's");
  await expect(importing('users import', [{ id: 'machine', username: 'heir', password_hash: null }])).rejects.toThrow(
    "is a client's id, or was one",
  );
});

test('of a user and a client that ask for one id together, only one gets it', async () => {
  for (const id of ['raced-1', 'raced-2', 'raced-3']) {
    const results = await Promise.allSettled([
      server.perform('users create', { id, username: id }),
      server.perform('clients create', { client_id: id, ...MACHINE }),
    ]);
    expect(results.map(({ status }) => status).sort()).toEqual(['fulfilled', 'rejected']);
  }
});

test("a client that is declared with a stored user's id stops the start", async () => {
  const before = await serve();
  await newUser(before, { id: 'reports' });
  const clients = [...SETTINGS.clients, { ...WORKER, client_id: 'reports' }];
  await expect(before.restart({ clients })).rejects.toThrow(
    "clients[5].client_id is reports, which is or was a user's id",
  );
});

const PASSWORD = 'a password from a file';
const withFileOf = (name) => ({
  users: [],
  userSource: htpasswdUserSource(`${scratchFolder({ users: `${name}:${phpHash(PASSWORD)}\n` })}/users`),
});
const mount = (app, oauth) => app.use(oauth.routes());

test("so does one with the id of a user of the app's own source", async () => {
  await expect(embed(mount, withFileOf(WORKER.client_id))).rejects.toThrow("worker, which is or was a user's id");
});

test("a name that the app's source gives out again after revokeUser starts with no history", async () => {
  const app = await embed(mount, withFileOf('ada'));
  const user = { email: 'ada', password: PASSWORD };
  await (await atAccount(app, user, { 'x-forwarded-for': '203.0.113.7' })).tokens();
  await app.oauth.revokeUser('ada');

  const data = JSON.parse((await (await atAccount(app, user)).post('/data', {})).html);
  expect(data.connectedApps).toEqual([]);
  expect(data.activity.map(({ text }) => text)).toEqual(['You signed in']);
});
