import { expect, test } from 'vitest';
import { adminToken, apiAs, OPS } from '../../support/admin-api.js';
import { grantry, issuerOf, variablesOf } from '../../support/command.js';
import { emptyDatabase } from '../../support/database.js';
import { API, OWNER, SETTINGS } from '../../support/fixtures.js';
import { scratchFolder } from '../../support/lifetime.js';
import { protocolOf } from '../../support/protocol.js';
import { embed, serve } from '../../support/server.js';

const clients = [...SETTINGS.clients, OPS];
const server = await serve({ clients });
const api = apiAs(server, await adminToken(server));
const mount = (app, oauth) => app.use(oauth.routes());

function expectProblem({ status, headers, body }, expected, code) {
  expect([status, headers.get('content-type'), headers.get('cache-control')]).toEqual([
    expected,
    'application/problem+json',
    'no-store',
  ]);
  expect(body).toMatchObject({
    type: 'about:blank',
    title: expect.any(String),
    detail: expect.any(String),
    status,
    code,
  });
  expect(body.requestId).toBe(headers.get('x-request-id'));
}

test('a client is created, works, is changed and deleted, and the audit log names the caller', async () => {
  const made = await api('POST /clients', { grant_types: ['client_credentials'], scope: 'invoices:read' });
  const { client_id } = made.body;
  expect([made.status, made.headers.get('cache-control')]).toEqual([201, 'no-store']);
  expect((await server.clientCredentials(made.body)).status).toBe(200);
  expect((await api(`POST /clients/${client_id}/secrets`)).status).toBe(201);
  expect(await api(`PATCH /clients/${client_id}`, { client_name: 'Job' })).toMatchObject({
    status: 200,
    body: { client_name: 'Job' },
  });
  expect((await api(`DELETE /clients/${client_id}`)).status).toBe(200);
  expectProblem(await api(`GET /clients/${client_id}`), 404, 'not_found');
  const { items } = (await api(`GET /audit?client_id=${client_id}&search=clients+create`)).body;
  expect(items).toMatchObject([{ actor: 'ops', via: 'api', address: '127.0.0.1', outcome: 'done' }]);
});

test.each([
  ['resources', { id: 'https://files.example/v1/a%2Fb?x=1+2' }],
  ['clients', { client_id: 'https://app.example/client.json', grant_types: [] }],
  ['users', { id: 'tenant/é 100%', username: 'odd' }],
])('one of the %s is found at its Location, whatever its id holds', async (kind, fields) => {
  const location = (await api(`POST /${kind}`, fields)).headers.get('location');
  expect((await api(`GET ${location.replace(server.url('/admin/api/v1'), '')}`)).body).toMatchObject(fields);
});

test('a plus in a path is a plus', async () => {
  await api('POST /users', { email: 'a+b@example.com' });
  expect((await api('GET /users/a+b@example.com')).body.email).toBe('a+b@example.com');
});

test('following next gives each item once', async () => {
  const ids = [];
  for (let after = ''; after !== null; ) {
    const { body } = await api(`GET /clients?limit=2${after && `&after=${encodeURIComponent(after)}`}`);
    expect(body.items.length).toBeLessThanOrEqual(2);
    ids.push(...body.items.map(({ client_id }) => client_id));
    after = body.next;
  }
  expect(ids).toEqual((await api('GET /clients')).body.items.map(({ client_id }) => client_id));
});

test('a field that contradicts the path is refused, and one that agrees is not', async () => {
  for (const answer of [
    await api('PUT /users/user-2/roles', { user: 'user-1', roles: ['x'] }),
    await api('DELETE /users/user-2?user=user-1'),
  ]) {
    expectProblem(answer, 400, 'invalid_request');
    expect(answer.body.errors).toEqual([{ field: 'user', message: expect.stringContaining('path') }]);
  }
  expect((await api('GET /users/user-2')).body.roles).toEqual([]);
  expect((await api('PUT /users/user-2/roles', { user: 'user-2', roles: ['x'] })).body.roles).toEqual(['x']);
});

test('each field at fault is named', async () => {
  const { body } = await api('POST /clients', { redirect_uris: ['nowhere'], trusted: 'maybe', scopes: 'a' });
  expect(body.errors.map(({ field }) => field).sort()).toEqual(['redirect_uris[0]', 'scopes', 'trusted']);
});

test.each([
  ['client_id', 'POST /clients', { client_id: OPS.client_id, grant_types: [] }],
  ['id', 'POST /resources', { id: API }],
  ['id', 'POST /users', { id: OWNER.id, username: 'free' }],
  ['email', 'POST /users', { email: OWNER.email, username: 'free' }],
  ['username', 'POST /users', { email: 'free@example.com', username: OWNER.email }],
  ['email', 'PATCH /users/user-2', { email: OWNER.email }],
])('a taken %s is named in the conflict of %s', async (field, ...request) => {
  const { status, body } = await api(...request);
  expect([status, body.errors]).toEqual([409, [{ field, message: body.detail }]]);
});

test.each([
  ['an unknown path', 404, 'not_found', 'GET /nothing/here'],
  ['an unknown path by an odd method', 404, 'not_found', 'PROPFIND /nothing'],
  ['the bare prefix', 404, 'not_found', 'GET '],
  ['the prefix with a slash', 404, 'not_found', 'POST /'],
  ['a broken escape', 404, 'not_found', 'GET /users/%E0%A4%A'],
  ['a NUL in the path', 400, 'invalid_request', 'GET /users/a%00'],
  ['a wrong method', 405, 'invalid_request', 'PUT /clients'],
  ['an odd method', 405, 'invalid_request', 'PROPFIND /openapi.json'],
  ['a query on a POST', 400, 'invalid_request', 'POST /keys/rotate?publishAhead=0'],
  ['a body on a DELETE', 400, 'invalid_request', 'DELETE /api-keys/abc', { userId: 'user-1' }],
  ['a repeated parameter', 400, 'invalid_request', 'GET /users?role=a&role=b'],
  ['a made-up cursor', 400, 'invalid_request', 'GET /users?after=abc'],
  ['broken JSON', 400, 'invalid_request', 'POST /users', '{"username":'],
  ['a list for a body', 400, 'invalid_request', 'POST /users', []],
  [
    'a form',
    400,
    'invalid_request',
    'POST /users',
    'username=a',
    { 'content-type': 'application/x-www-form-urlencoded' },
  ],
  ['a NUL deep in a body', 400, 'invalid_request', 'POST /users', { username: 'nul', details: { a: ['\0'] } }],
  ['half a character in a name', 400, 'invalid_request', 'PATCH /users/user-2', { details: { '\ud800': 1 } }],
  ['a large body', 413, 'invalid_request', 'POST /users', { name: 'x'.repeat(60_000) }],
  ['a taken id', 409, 'conflict', 'POST /resources', { id: API }],
])('%s is answered with a problem', async (_, status, code, ...request) => {
  expectProblem(await api(...request), status, code);
});

test('a wrong method is told the right ones, and no other origin is let in', async () => {
  const origin = { origin: 'https://shop.example', 'access-control-request-method': 'GET' };
  const [preflight, read] = [
    await api('OPTIONS /clients', undefined, origin),
    await api('GET /clients', undefined, origin),
  ];
  expect([preflight.status, preflight.headers.get('allow'), read.status]).toEqual([405, 'GET, POST', 200]);
  for (const { headers } of [preflight, read]) {
    expect([...headers.keys()].filter((name) => /^(access-control|set-cookie)/.test(name))).toEqual([]);
  }
});

test("a failure is a problem that tells nothing, and so is a refusal by a module's middleware", async () => {
  const handler = (ctx, next) => (ctx.get('x-outside') ? ctx.throw(403, 'Not from outside.') : next());
  const modules = [{ name: 'fence', middleware: () => [{ name: 'fence', path: '/admin', handler }] }];
  const broken = await serve({ clients, modules });
  const call = apiAs(broken, await adminToken(broken));
  await broken.sql('alter table grantry.api_keys rename to elsewhere');
  const failed = await call('GET /api-keys');
  expectProblem(failed, 500, 'server_error');
  expect(failed.body.detail).not.toMatch(/api_keys|relation/);
  for (const path of ['/clients', '/nothing']) {
    expectProblem(await call(`GET ${path}`, undefined, { 'x-outside': '1' }), 403, 'access_denied');
  }
});

test('it is off in an app until it is switched on, and can be switched off for the standalone server', async () => {
  const statuses = async (at) => {
    const call = apiAs(at, await adminToken(at));
    return [(await call('GET /clients')).status, (await call('GET /openapi.json')).status];
  };
  expect(await statuses(await embed(mount, { clients }))).toEqual([404, 404]);
  expect(await statuses(await embed(mount, { clients, path: '/auth', admin: { enabled: true } }))).toEqual([200, 200]);
  expect(await statuses(await serve({ clients, admin: { enabled: false } }))).toEqual([404, 404]);
});

test('a whole API key in a path revokes it, and reaches no log however the request ends', async () => {
  const started = grantry(['serve'], {
    cwd: scratchFolder({ 'config/local.yaml': JSON.stringify({ ...SETTINGS, clients, log: { level: 'debug' } }) }),
    env: variablesOf(await emptyDatabase()),
  });
  const at = protocolOf(await issuerOf(started));
  const call = apiAs(at, await adminToken(at));
  const { key, id } = (await call('POST /api-keys', { user: OWNER.email })).body;
  const answers = [
    await apiAs(at)(`DELETE /api-keys/${key}`),
    await call(`GET /API-KEYS/${key}/`),
    await call(`POST /api-keys/${key}/roll`),
    await call(`DELETE /api-keys/${key}/more`),
    await call(`DELETE /api-keys/${key.slice(0, -1)}`),
    await call(`DELETE /api-keys/${key}`),
    await call(`DELETE /api-keys/${id}`),
  ];
  expect(answers.map(({ status }) => status)).toEqual([401, 405, 404, 404, 404, 200, 404]);
  await started.waitFor(new RegExp(`api-keys/${id}","status"`));
  expect(started.output + JSON.stringify((await call('GET /audit')).body)).not.toContain(key.slice(-30, -10));
});
