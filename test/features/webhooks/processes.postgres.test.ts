import { expect, test, vi } from 'vitest';
import { filesOf } from '../../bad-input/samples.js';
import { shell, shellFor } from '../../cli/shell.js';
import { adminToken, apiAs, OPS } from '../../support/admin-api.js';
import { grantry, issuerOf } from '../../support/command.js';
import { appPool } from '../../support/connections.js';
import { emptyDatabase, queryPostgres } from '../../support/database.js';
import { OWNER, SETTINGS, SHOP } from '../../support/fixtures.js';
import { blockedIn, holdLock } from '../../support/locks.js';
import { protocolOf, times } from '../../support/protocol.js';
import { serve } from '../../support/server.js';
import { ON_LOOPBACK, startReceiver, verified } from '../../support/webhooks.js';

const until = (condition) => vi.waitUntil(condition, 60_000);
const untilAtLeastBlocked = (url, count) => until(async () => (await blockedIn(url)).length >= count);

test('after SIGKILL under load, exactly the committed changes have their webhook', { timeout: 180_000 }, async () => {
  const storage = await emptyDatabase();
  const sql = (text) => queryPostgres(storage.database, text);
  // The first twenty are answered, and the others are in flight or wait when the server dies.
  const accepted = [];
  let limit = 20;
  const receiver = await startReceiver((response, request) => {
    if (accepted.length < limit) response.end(String(accepted.push(request)));
  });
  const webhooks = [{ ...receiver.settings, events: ['user.created'] }];
  const settings = {
    ...SETTINGS,
    ...storage,
    port: 0,
    log: { level: 'info', format: 'json' },
    users: [],
    clients: [...SETTINGS.clients, OPS],
    webhooks,
  };
  const { cwd } = shell({ 'config/local.yaml': JSON.stringify(settings) });

  const first = grantry(['serve'], { cwd });
  const server = protocolOf(await issuerOf(first));
  const api = apiAs(server, await adminToken(server));
  const [sent, acknowledged] = [[], []];
  const load = times(4, async () => {
    while (sent.length < 2000) {
      const id = `user-${sent.push(sent.length)}`;
      const answer = await api('POST /users', { id, username: id }).catch(() => undefined);
      if (!answer) return;
      if (answer.status === 201) acknowledged.push(id);
    }
  });
  await until(() => acknowledged.length >= 60 && receiver.requests.length > limit);

  // A transaction that has written its user and its delivery then waits for this lock, and dies before its commit.
  await sql(`create function hold() returns trigger language plpgsql as 'begin perform pg_advisory_xact_lock_shared(1); return null; end';
    create constraint trigger hold after insert on grantry.webhook_deliveries initially deferred for each row execute function hold()`);
  const release = await holdLock(storage.database, 'select pg_advisory_xact_lock(1)');
  const held = `from pg_locks where objid = 1 and not granted and database = (select oid from pg_database where datname = current_database())`;
  await until(async () => (await sql(`select ${held}`)).length > 0);
  first.child.kill('SIGKILL');
  await Promise.all([first.exited, load]);
  await sql(`select pg_terminate_backend(pid, 10000) ${held}`);
  await release();

  // The leases of the attempts that were cut off run out.
  await sql('update grantry.jobs set due_at = now()');
  limit = Infinity;
  await issuerOf(grantry(['serve'], { cwd }));
  await until(async () => (await sql('select from grantry.jobs')).length === 0);

  const committed = (await sql('select id from grantry.users')).map(({ id }) => id);
  const userOf = (request) => verified(receiver.secret, request).data.userId;
  expect(committed).toEqual(expect.arrayContaining(acknowledged));
  expect(committed.length).toBeLessThan(sent.length);
  expect(new Set(accepted.map(userOf))).toEqual(new Set(committed));
  expect(new Set(receiver.requests.map(userOf))).toEqual(new Set(committed));
  expect(new Set(receiver.requests.map(({ headers }) => headers['webhook-id'])).size).toBe(committed.length);
  expect(receiver.requests.length).toBeGreaterThan(committed.length);
});

test("a command's change reaches the webhooks and the listeners, even if its settings have no webhook", async () => {
  const receiver = await startReceiver();
  const server = await serve({ webhooks: [{ ...receiver.settings, events: ['consent.withdrawn'] }] });
  const heard = [];
  server.events.on('consent.withdrawn', (event) => heard.push(event));
  await server.tokens(SHOP);

  const { code } = await shellFor(server, {}, { webhooks: [] }).cli(['consents', 'revoke', OWNER.id, SHOP.client_id]);
  expect(code).toBe(0);
  const event = { userId: OWNER.id, clientId: SHOP.client_id };
  expect(await receiver.take(server)).toEqual([{ type: 'consent.withdrawn', ...event }]);
  await until(() => heard.length > 0);
  expect(heard).toEqual([event]);

  const { stdout } = await shellFor(server).cli('config show webhooks');
  expect(stdout).toContain(receiver.url);
  expect(stdout).toMatch(/webhooks\[0\].secret .*\*{8}/);
  expect(stdout).not.toContain(receiver.secret.slice(6));
});

test('a change that began on another instance before a webhook was created, and commits after it, is sent', async () => {
  const settings = { ...(await emptyDatabase()), ...ON_LOOPBACK, issuer: 'http://localhost:7070' };
  const [one, other, receiver] = [await serve(settings), await serve(settings), await startReceiver()];
  const release = await holdLock(settings.database, 'lock table grantry.organizations in share mode');
  const creating = other.perform('organizations create', { id: 'acme', name: 'Acme' });
  await untilAtLeastBlocked(settings.database, 1);
  await one.perform('webhooks create', { ...receiver.settings, events: ['organization.*'] });
  await release();
  await creating;
  expect(await receiver.take(one)).toEqual([{ type: 'organization.created', organizationId: 'acme' }]);
});

test('events are published in the statement that completes the audit entry, and add none', async () => {
  const { database: connectionString } = await emptyDatabase();
  const statements = [];
  const pool = appPool({ connectionString }).on('connect', (client) => {
    const query = client.query.bind(client);
    client.query = (given) => statements.push(given.text) && query(given);
  });
  const server = await serve({ database: pool });
  statements.length = 0;
  await server.perform('users create', { username: 'new' });
  // A background job prunes clients meanwhile.
  expect(statements.filter((text) => text.includes('publish_events') && !text.includes('client.deleted'))).toEqual([
    expect.stringContaining('update grantry.audit_log set outcome'),
  ]);
});

test('a webhook that is created while an import of clients ends deadlocks with nothing', async () => {
  const settings = { ...(await emptyDatabase()), ...ON_LOOPBACK, issuer: 'http://localhost:7070' };
  const [one, receiver] = [await serve(settings), await startReceiver()];

  // The import waits here after it has counted its change of the clients, and before it publishes its events.
  await one.sql(
    `create function hold() returns trigger language plpgsql as 'begin perform pg_advisory_xact_lock_shared(1); return null; end'`,
  );
  await one.sql('create trigger hold after update of clients on grantry.changes execute function hold()');
  const release = await holdLock(settings.database, 'select pg_advisory_xact_lock(1)');
  const importing = one.perform('clients import', {}, { read: (which) => [Buffer.from(filesOf()[which])] });
  await untilAtLeastBlocked(settings.database, 1);
  const creating = one.perform('webhooks create', receiver.settings);
  await untilAtLeastBlocked(settings.database, 2);
  await release();
  expect(await Promise.allSettled([importing, creating])).toMatchObject(Array(2).fill({ status: 'fulfilled' }));
});
