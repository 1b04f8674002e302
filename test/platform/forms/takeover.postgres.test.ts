import { expect, test, vi } from 'vitest';
import { newUser } from '../../support/account.js';
import { openConsole } from '../../support/console.js';
import { blockedIn, holdLock, takeOverForm, untilBlocked } from '../../support/locks.js';
import { serve } from '../../support/server.js';

const server = await serve();
const { database } = server.settings;
const { open, submit } = await openConsole(server);

const clientsNamed = async (search) => (await server.perform('clients list', { search })).items;

async function formFor(client_name) {
  const form = await open('clients create', { kind: 'service' });
  return () => submit(form, { client_name, scope: 'invoices:read' });
}

test('a change commits once, even if a second request takes over from a first that seems dead', async () => {
  const create = await formFor('Taken over');
  const { first, second, release } = await takeOverForm(server, create);
  await release();
  expect((await first).text).toContain('The client is created.');
  expect((await second).text).toContain('It was not carried out a second time');
  expect(await clientsNamed('Taken over')).toHaveLength(1);
  expect((await create()).text).toContain('The client is created.');
});

test('a form whose transaction was lost can be sent again', async () => {
  const create = await formFor('Retried');
  const release = await holdLock(database, 'lock table grantry.clients in share mode');
  const first = create();
  await untilBlocked(database, 1);
  for (const { pid } of await blockedIn(database)) await server.sql('select pg_terminate_backend($1)', [pid]);
  await release();
  expect((await first).status).toBe(503);
  expect((await create()).text).toContain('The client is created.');
  expect(await clientsNamed('Retried')).toHaveLength(1);
});

test('a form whose session ends while it is under way changes nothing', async () => {
  const admin = await newUser(server, { roles: ['admin'] });
  const own = await openConsole(server, admin);
  const form = await own.open('clients create', { kind: 'service' });
  const release = await holdLock(database, 'lock table grantry.audit_log in share mode');
  const sent = own.submit(form, { client_name: 'Too late', scope: 'invoices:read' });
  await vi.waitUntil(async () => (await blockedIn(database)).some(({ query }) => query.includes('audit_log')), 20_000);
  await server.sql('delete from grantry.sign_ins where subject = $1', [admin.id]);
  await release();
  expect((await sent).url.pathname).toBe('/oauth2/login');
  expect(await clientsNamed('Too late')).toEqual([]);
});
