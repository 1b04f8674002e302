import { json } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { newUser } from '../support/account.js';
import { adminToken, apiAs, OPS, READ } from '../support/admin-api.js';
import { createAgent } from '../support/agent.js';
import { grantry, ROOT, variablesOf } from '../support/command.js';
import { openConsole } from '../support/console.js';
import { SETTINGS, SHOP } from '../support/fixtures.js';
import { scratchFolder } from '../support/lifetime.js';
import { listen, serve } from '../support/server.js';

const [heard, statuses] = [[], []];
const receiver = await listen(async (request, response) => {
  heard.push((await json(request)).userId);
  response.writeHead(statuses.shift() ?? 204).end();
});
const modules = [{ module: `${ROOT}examples/suspensions/index.js`, settings: { notifyUrl: receiver.origin } }];
let server = await serve({ clients: [...SETTINGS.clients, OPS], modules });

const suspend = ({ id }) => server.perform('suspensions create', { userId: id, reason: 'Unpaid bill' });
const rowsOf = ({ id }) => server.sql('select from grantry.suspensions where user_id = $1', [id]);

test('its operations are in the admin API, behind the same gate and audit log as the built-in ones', async () => {
  const { id: userId } = await newUser(server);
  const [api, reader] = [apiAs(server, await adminToken(server)), apiAs(server, await adminToken(server, READ))];
  const input = { userId, reason: 'Unpaid bill' };

  expect((await apiAs(server)('GET /suspensions')).status).toBe(401);
  expect((await reader('POST /suspensions', input)).status).toBe(403);
  expect((await api('POST /suspensions', { ...input, hours: 0 })).status).toBe(400);
  expect(await api('POST /suspensions', input)).toMatchObject({ status: 201, body: input });
  expect((await reader(`GET /suspensions?search=${userId}`)).body).toMatchObject({ items: [input], next: null });
  expect((await api(`DELETE /suspensions/${userId}`)).status).toBe(200);
  expect(await api(`DELETE /suspensions/${userId}`)).toMatchObject({
    status: 404,
    body: { detail: 'That user is not suspended.' },
  });

  expect((await api('GET /openapi.json')).body.paths).toHaveProperty(['/suspensions/{userId}', 'delete']);
  const { items } = await server.perform('audit list', { user: userId });
  expect(items).toContainEqual(
    expect.objectContaining({ action: 'suspensions create', outcome: 'done', actor: 'ops' }),
  );
});

test('they are on the command line, and the server runs the job that a command has queued', async () => {
  const user = await newUser(server);
  const cwd = scratchFolder({ 'other.json': JSON.stringify({ modules }) });
  async function command(...words) {
    const program = grantry([...words, '--config', 'other.json'], { cwd, env: variablesOf(server.settings) });
    expect(await program.exited, program.output).toBe(0);
    return program.stdout;
  }

  expect(await command('--help')).toMatch(/suspensions +keep users out for a while/);
  await command('suspensions', 'create', '--user-id', user.id, '--reason', 'Spam', '--hours', '2');
  expect(JSON.parse(await command('suspensions', 'list', '--search', user.id, '--json'))).toMatchObject([
    { reason: 'Spam' },
  ]);
  await expect.poll(() => heard).toContain(user.id);
});

test('they are in the console', async () => {
  const [user, admin] = [await newUser(server), await openConsole(server)];
  expect((await admin.open('audit activity')).html).toMatch(/href="[^"]*\/admin\/suspensions"[^>]*>Suspensions/);
  const refused = await admin.run('suspensions create', {}, { userId: user.id, reason: 'Spam', hours: 'many' });
  expect(refused).toMatchObject({ status: 400, html: expect.stringContaining('See below: Hours') });

  const list = await admin.submit(refused, { hours: '1' });
  expect(list.html).toContain('The user is suspended.');
  expect(list.html).toContain(user.email);
  await admin.run('suspensions lift', { userId: user.id });
  expect(await rowsOf(user)).toEqual([]);
});

test('its hook keeps a suspended user from signing in and from refreshing', async () => {
  const [user, agent] = [await newUser(server), createAgent()];
  const { refresh_token } = await server.tokens(SHOP, {}, { user });
  await suspend(user);
  expect((await agent.signIn(await agent.visit(server.url('/account')), user)).html).toContain(
    'suspended: Unpaid bill',
  );
  expect((await server.refresh(SHOP, refresh_token)).body.error_description).toContain('suspended: Unpaid bill');
});

test('its job is retried until the receiver takes it', async () => {
  const user = await newUser(server);
  await expect.poll(() => server.sql('select from grantry.jobs')).toEqual([]);
  statuses.push(503);
  await suspend(user);
  await expect.poll(() => server.sql('select from grantry.jobs')).toEqual([]);
  expect(heard.filter((id) => id === user.id)).toHaveLength(2);
});

test('its rows are pruned when they have expired, and deleted with their user', async () => {
  const [expired, deleted, kept] = [await newUser(server), await newUser(server), await newUser(server)];
  for (const user of [expired, deleted, kept]) await suspend(user);
  await server.sql("update grantry.suspensions set ends_at = now() - interval '1 hour' where user_id = $1", [
    expired.id,
  ]);
  await server.perform('users delete', { user: deleted.id });
  expect(await rowsOf(deleted)).toEqual([]);

  server = await server.restart();
  await expect.poll(() => rowsOf(expired)).toEqual([]);
  expect(await rowsOf(kept)).toHaveLength(1);
});
