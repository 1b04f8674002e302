import { afterEach, expect, test, vi } from 'vitest';
import { checkProduction } from '../../../src/core/settings/production.js';
import { parseSettings } from '../../../src/server/settings.js';
import { openConsole, secretOn } from '../../support/console.js';
import { SECRET, WORKER } from '../../support/fixtures.js';
import { times } from '../../support/protocol.js';
import { serve } from '../../support/server.js';
import { newWebhookSecret, ON_LOOPBACK, startReceiver, untilDelivered, verified } from '../../support/webhooks.js';

const server = await serve(ON_LOOPBACK);
const { perform, sql } = server;
afterEach(() => sql('delete from grantry.webhooks'));

const until = (condition) => vi.waitUntil(condition, 60_000);
const newUser = async (on = server) => (await on.perform('users create', { username: crypto.randomUUID() })).id;
const deliveriesOf = async ({ id }, on = server) =>
  (await on.perform('deliveries list', { webhook: id, limit: 500 })).items;
const answering = (status, body, headers) => (response) => response.writeHead(status, headers).end(body);

async function subscribe(answer, events = ['user.*'], on = server) {
  const receiver = await startReceiver(answer);
  const { id } = await on.perform('webhooks create', { ...receiver.settings, events });
  return Object.assign(receiver, { id });
}

async function afterFirstAttempt(receiver, on = server) {
  await until(async () => (await deliveriesOf(receiver, on))[0]?.attempts > 0);
  return (await deliveriesOf(receiver, on))[0];
}

test('the library verifies a delivery, and refuses it with another secret or body', async () => {
  const receiver = await subscribe();
  const userId = await newUser();
  await untilDelivered(server);
  const [request] = receiver.requests;
  expect(verified(receiver.secret, request)).toEqual({
    type: 'user.created',
    timestamp: expect.stringMatching(/^\d{4}-.*Z$/),
    data: { userId },
  });
  expect(request.headers['content-type']).toBe('application/json');
  expect(() => verified(newWebhookSecret(), request)).toThrow(/signature/i);
  expect(() => verified(receiver.secret, { ...request, body: `${request.body} ` })).toThrow(/signature/i);
  expect(await deliveriesOf(receiver)).toMatchObject([
    { id: request.headers['webhook-id'], status: 'delivered', attempts: 1, responseStatus: 200 },
  ]);
});

test('a receiver that was down for a day gets every event, with the id and body of the first attempt', async () => {
  const receiver = await subscribe(answering(503, 'Down'));
  const userIds = await times(3, () => newUser());
  const attempted = () => new Set(receiver.requests.map(({ headers, body }) => `${headers['webhook-id']} ${body}`));
  await until(() => attempted().size === 3);
  const before = attempted();

  // The pauses have grown to an hour by then.
  await sql("update grantry.jobs set attempts = 35, expires_at = expires_at - interval '1 day'");
  await until(
    async () => (await sql("select from grantry.jobs where due_at > now() + interval '50 minutes'")).length === 3,
  );
  expect(await deliveriesOf(receiver)).toMatchObject(
    Array(3).fill({ status: 'pending', responseStatus: 503, answer: 'Down' }),
  );

  receiver.answer = answering(204);
  receiver.requests.length = 0;
  await sql("update grantry.jobs set due_at = due_at - interval '1 hour'");
  await untilDelivered(server);
  expect(attempted()).toEqual(before);
  expect((await receiver.take(server)).map(({ userId }) => userId).sort()).toEqual(userIds.sort());
});

test('a delivery is given up when its three days are over, and can be sent again', async () => {
  const receiver = await subscribe(answering(500));
  await newUser();
  const { id } = await afterFirstAttempt(receiver);
  await sql("update grantry.jobs set expires_at = now() + interval '50 seconds'");
  await untilDelivered(server);
  expect(await perform('deliveries show', { id })).toMatchObject({ status: 'failed', nextAttemptAt: null });

  receiver.answer = answering(200, 'Thanks');
  await perform('deliveries resend', { id });
  await untilDelivered(server);
  expect(await perform('deliveries show', { id })).toMatchObject({ status: 'delivered', answer: 'Thanks' });
  expect(new Set(receiver.requests.map(({ headers }) => headers['webhook-id']))).toEqual(new Set([id]));
});

test('a receiver that never answers, with a backlog of thousands, holds up no other and no change', async () => {
  const stuck = await subscribe(() => {});
  const backlog = Array(5000).fill({ type: 'user.updated', data: { userId: 'u' } });
  await sql('select grantry.publish_events($1::text::jsonb, null)', [JSON.stringify(backlog)]);
  const quick = await subscribe();
  await newUser();
  await until(() => stuck.requests.length >= 5);
  await times(20, () => newUser());
  await until(() => quick.requests.length === 21);
  expect((await perform('webhooks show', { id: stuck.id })).pending).toBe(5021);
  expect(await perform('deliveries list', { webhook: stuck.id, status: 'delivered' })).toMatchObject({ items: [] });

  await perform('webhooks delete', { id: stuck.id });
  expect(await sql('select from grantry.jobs where payload = to_jsonb($1::text)', [stuck.id])).toEqual([]);
  expect(await deliveriesOf(stuck)).toEqual([]);
});

test('disabling gives up what is pending, and what happens meanwhile is never sent', async () => {
  const receiver = await subscribe(answering(429, '', { 'retry-after': '600' }));
  await newUser();
  await until(
    async () => (await sql("select from grantry.jobs where due_at > now() + interval '9 minutes'")).length === 1,
  );
  await perform('webhooks disable', { id: receiver.id });
  await newUser();
  expect(await deliveriesOf(receiver)).toMatchObject([{ status: 'failed' }]);
  await expect(perform('webhooks test', { id: receiver.id })).rejects.toThrow(/Enable it first/);

  receiver.answer = answering(200);
  receiver.requests.length = 0;
  await perform('webhooks enable', { id: receiver.id });
  const userId = await newUser();
  expect(await receiver.take(server)).toEqual([{ type: 'user.created', userId }]);
});

test('410 disables a stored webhook, and the audit log says so', async () => {
  const receiver = await subscribe(answering(410));
  await newUser();
  await untilDelivered(server);
  expect(await perform('webhooks show', { id: receiver.id })).toMatchObject({ disabled: true });
  const { items } = await perform('audit list', { search: receiver.id });
  expect(items[0]).toMatchObject({ action: 'webhooks disable', via: 'receiver' });
});

test('a redirect is not followed, and of a long answer only the start is kept, as plain text', async () => {
  const elsewhere = await startReceiver();
  const receiver = await subscribe(answering(307, '', { location: elsewhere.url }));
  async function tested() {
    const { id } = await perform('webhooks test', { id: receiver.id });
    await untilDelivered(server);
    return perform('deliveries show', { id });
  }
  expect(await tested()).toMatchObject({ status: 'failed', responseStatus: 307, attempts: 1 });
  expect(elsewhere.requests).toEqual([]);
  receiver.answer = answering(200, `\0\x1b${'a'.repeat(500_000)}`);
  expect(await tested()).toMatchObject({ status: 'delivered', answer: 'a'.repeat(1022) });
});

test('both secrets sign during the overlap, and only the new one after it', async () => {
  const receiver = await subscribe();
  const { secret, oldSecretsUntil } = await perform('webhooks rotate-secret', { id: receiver.id, overlap: '1h' });
  expect(oldSecretsUntil).toMatch(/Z$/);
  async function accepts(...secrets) {
    await newUser();
    await untilDelivered(server);
    const request = receiver.requests.at(-1);
    expect(request.headers['webhook-signature'].split(' ')).toHaveLength(secrets.length);
    for (const each of secrets) expect(verified(each, request).type).toBe('user.created');
  }
  await accepts(secret, receiver.secret);
  await sql("update grantry.webhooks set secrets = jsonb_set(secrets, '{1,until}', to_jsonb(now()))");
  await accepts(secret);
  await accepts((await perform('webhooks rotate-secret', { id: receiver.id, overlap: 0 })).secret);
  expect(await perform('webhooks show', { id: receiver.id })).not.toHaveProperty('secret');
});

test('events that are no change are sent to those who name them, and not beyond a backlog', async () => {
  const receiver = await subscribe(undefined, ['token.issued', 'request.refused']);
  await server.clientCredentials(WORKER);
  await server.clientCredentials({ ...WORKER, client_secret: 'a wrong secret that must not be sent' });
  await until(() => receiver.requests.length === 2);
  expect(receiver.requests.map(({ body }) => body).join()).not.toContain('must not be sent');
  expect(await receiver.take(server)).toMatchObject([
    { type: 'token.issued', clientId: WORKER.client_id },
    { type: 'request.refused', error: 'invalid_client' },
  ]);

  await sql(
    `insert into grantry.jobs (kind, payload, due_at, expires_at)
     select 'webhooks.deliver/' || $1, '0', 'infinity', 'infinity' from generate_series(1, 10000)`,
    [receiver.id],
  );
  const other = await subscribe(undefined, ['token.issued']);
  await server.clientCredentials(WORKER);
  await until(() => other.requests.length === 1);
  expect(await deliveriesOf(receiver)).toHaveLength(2);
});

test("of a stranger's flood only a little is stored, and it hides no failure of someone who knew a password", async () => {
  const receiver = await subscribe(undefined, ['signIn.failed']);
  const failure = { code: 'wrong_credentials', address: '192.0.2.1' };
  for (let count = 0; count < 1000; count++) server.events.emit('signIn.failed', failure);
  server.events.emit('signIn.failed', { ...failure, code: 'wrong_second_factor', userId: 'known' });
  await until(() => receiver.requests.length > 0);
  expect((await receiver.take(server)).map(({ userId }) => userId).sort()).toEqual([
    'known',
    ...Array(10).fill(undefined),
  ]);
});

test('sending a delivery again keeps it only for as long as the attempts need', async () => {
  const receiver = await subscribe();
  await newUser();
  const { id } = await afterFirstAttempt(receiver);
  await sql("update grantry.webhook_deliveries set expires_at = now() + interval '1 hour'");
  await perform('deliveries resend', { id });
  const left =
    'select round(extract(epoch from expires_at - now()) / 86400)::int as days from grantry.webhook_deliveries';
  expect(await sql(`${left} where id = $1`, [id])).toEqual([{ days: 3 }]);
});

test('in the console, a webhook is made, tested and shown with its answer', async () => {
  const receiver = await startReceiver(answering(400, '<b>Unknown</b> event'));
  const { run, open } = await openConsole(server);
  const secret = secretOn(await run('webhooks create', {}, { url: receiver.url, events: 'client.*' }));
  const [{ id }] = (await perform('webhooks list', {})).items;
  const { url } = await run('webhooks test', { id });
  await untilDelivered(server);
  expect(verified(secret, receiver.requests[0])).toMatchObject({ type: 'webhook.test', data: { webhookId: id } });
  const page = await open('deliveries show', { id: url.searchParams.get('id') });
  expect(page.text).toMatch(/Failed.*400.*<b>Unknown<\/b> event/s);

  await run('webhooks update', { id }, { events: '' });
  expect(await perform('webhooks show', { id })).toMatchObject({ events: null });
  expect((await open('webhooks show', { id })).html).not.toContain(secret);
});

test('secrets outlast a rotation of the server secret, and a private address must stay listed', async () => {
  const first = await serve({ ...ON_LOOPBACK, secret: SECRET });
  const receiver = await subscribe(undefined, ['user.created'], first);
  const next = 'another secret that is long enough for the server';
  const third = await (await first.restart({ secret: [next, SECRET] })).restart({ secret: next });
  const userId = await newUser(third);
  expect(await receiver.take(third)).toEqual([{ type: 'user.created', userId }]);

  const strict = await third.restart({ privateNetworks: [] });
  await newUser(strict);
  expect((await afterFirstAttempt(receiver, strict)).answer).toMatch(/not public.*privateNetworks/);
  for (const url of [receiver.url, receiver.url.replace('127.0.0.1', 'localhost')])
    await expect(strict.perform('webhooks create', { url })).rejects.toThrow(/not public.*privateNetworks/);
  expect(receiver.requests).toEqual([]);
});

test('a declared webhook signs with each of its secrets, and keeps its backlog through a start without it', async () => {
  const receiver = await startReceiver(answering(503));
  const old = newWebhookSecret();
  const webhooks = [{ url: receiver.url, secret: `${receiver.secret},${old}`, events: ['organization.created'] }];
  const first = await serve({ webhooks });
  const [{ id }] = (await first.perform('webhooks list', {})).items;
  await expect(first.perform('webhooks delete', { id })).rejects.toThrow(/settings declare/);
  expect(await first.sql('select secrets from grantry.webhooks')).toEqual([{ secrets: [] }]);

  const without = await first.restart({ webhooks: [] });
  await without.perform('organizations create', { id: 'acme', name: 'Acme' });
  expect((await without.perform('webhooks list', {})).items).toEqual([]);
  const waiting = await deliveriesOf({ id }, without);
  expect(waiting).toMatchObject([{ attempts: 0 }]);
  const page = await (await openConsole(without)).open('deliveries show', { id: waiting[0].id });
  expect(page.text).toMatch(/no longer declare its webhook.*acme/s);

  receiver.answer = answering(200);
  await untilDelivered(await without.restart({ webhooks }));
  for (const secret of [receiver.secret, old])
    expect(verified(secret, receiver.requests[0]).data).toEqual({ organizationId: 'acme' });
});

const VALID = { url: 'https://hooks.example/in', secret: newWebhookSecret() };

test.each([
  [[{ ...VALID, secret: 'a password' }], /webhooks\[0\].secret.* must be whsec_/],
  [[{ ...VALID, secret: 'whsec_c2hvcnQ=' }], /24 to 64 bytes/],
  [[{ ...VALID, events: ['user.create'] }], /user.created\?/],
  [[{ ...VALID, events: [] }], /Leave it out/],
  [[{ ...VALID, url: 'https://user:pass@hooks.example' }], /must not hold a user name/],
  [[VALID, VALID], /webhooks\[1\].url is also that of webhooks\[0\]/],
])('the settings refuse mistake %#', (webhooks, message) => {
  expect(() => parseSettings({ webhooks })).toThrow(message);
});

test('production refuses http, in the settings and from an operator', async () => {
  const url = 'http://hooks.example/in';
  const settings = parseSettings({ webhooks: [{ ...VALID, url }] });
  expect(() => checkProduction(settings, { variables: {} })).toThrow(/webhooks\[0\].url .* Use https/);
  // This address is the test's own receiver, but is not one of the names for which http is allowed.
  const receiver = await startReceiver();
  // It takes no event that comes before the switch to production, such as that of its own creation.
  const mapped = receiver.url.replace('127.0.0.1', '[::ffff:127.0.0.1]');
  const { id } = await perform('webhooks create', { url: mapped, events: ['user.*'] });
  vi.stubEnv('NODE_ENV', 'production');
  await perform('webhooks test', { id });
  expect((await afterFirstAttempt({ id })).answer).toMatch(/not sent over http/);
  expect(receiver.requests).toEqual([]);
  await expect(perform('webhooks create', { url, disabled: true })).rejects.toThrow(/https in production/);
});
