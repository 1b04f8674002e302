// Every kind of record that has a PATCH must be in KINDS, and what the API shows of it must be accepted back.
import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { adminToken, apiAs, OPS } from '../../support/admin-api.js';
import { OPERATIONS } from '../../support/built-in.js';
import { CALLBACK, MEMBER, SETTINGS } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const server = await serve({ clients: [...SETTINGS.clients, OPS] });
const api = apiAs(server, await adminToken(server));
const { body: document } = await api('GET /openapi.json');

/** By noun: the fields of a record with that name or the way to create one, and an edit. */
const KINDS = {
  clients: {
    fields: (name) => ({
      client_id: name,
      grant_types: ['authorization_code', 'refresh_token', 'client_credentials'],
      redirect_uris: [CALLBACK],
      scope: 'openid invoices:read',
      tokens: { accessTtl: '5m' },
      allowedRoles: ['editor'],
      trusted: true,
    }),
    edit: { client_name: 'Edited' },
  },
  users: {
    fields: (name) => ({
      id: name,
      email: `${name}@example.com`,
      emailVerified: true,
      password: MEMBER.password,
      roles: ['editor'],
      details: { team: { floor: 2 } },
    }),
    edit: { name: 'Edited' },
  },
  resources: {
    fields: (name) => ({
      id: `urn:${name}`,
      scopes: { read: 'See', write: 'Change' },
      scopeRoles: { write: ['editor'] },
      scopeImplies: { write: ['read'] },
      introspectors: ['ops'],
    }),
    edit: { name: 'Edited' },
  },
  organizations: { fields: (name) => ({ id: name, name }), edit: { name: 'Edited' } },
  members: {
    async create(name) {
      await api('POST /organizations', { id: name, name });
      const made = await api(`POST /organizations/${name}/members`, { user: MEMBER.id, roles: ['owner'] });
      return { made, path: `/organizations/${name}/members/${MEMBER.email}`, list: `/members?organization=${name}` };
    },
    edit: { roles: ['owner', 'editor'] },
  },
  webhooks: {
    fields: (name) => ({ url: `https://hooks.example/${name}`, events: ['token.reused'], disabled: true }),
    edit: { description: 'Edited' },
    ignored: ['pending', 'oldSecretsUntil'],
  },
};

let count = 0;
async function create(noun) {
  const name = `record-${++count}-of`;
  if (KINDS[noun].create) return KINDS[noun].create(name);
  const made = await api(`POST /${noun}`, KINDS[noun].fields(name));
  expect(made.status, made.body.detail).toBe(201);
  const path = made.headers.get('location').replace(server.url('/admin/api/v1'), '');
  return { made, path, list: `/${noun}?search=${name}` };
}

const shown = async (path) => (await api(`GET ${path}`)).body;
const updates = Object.entries(OPERATIONS)
  .filter(([, { route }]) => route.startsWith('PATCH '))
  .map(([name, { route }]) => [name.split(' ')[0], route.slice('PATCH '.length)]);

describe.each(updates)('%s', (noun, route) => {
  test('what is shown, listed or answered is accepted back, and changes nothing', async () => {
    const { made, path, list } = await create(noun);
    const before = await api(`GET ${path}`);
    const { client_secret: _, secret: __, ...created } = made.body;
    const answered = (await api(`PATCH ${path}`, before.body)).body;
    for (const record of [before.body, (await shown(list)).items[0], created, answered]) {
      expect(record).toBeDefined();
      const answer = await api(`PATCH ${path}`, record);
      expect(answer.status, answer.body.detail).toBe(200);
    }
    const after = await api(`GET ${path}`);
    expect([after.body, after.headers.get('etag')]).toEqual([before.body, before.headers.get('etag')]);
  });

  test('an edit in it is made, and fits the OpenAPI document', async () => {
    const { path } = await create(noun);
    const edited = { ...(await shown(path)), ...KINDS[noun].edit };
    expect((await api(`PATCH ${path}`, edited)).status).toBe(200);
    expect(await shown(path)).toEqual(edited);
    const { requestBody } = document.paths[route.replace(/:(\w+)/g, '{$1}')].patch;
    const schema = z.fromJSONSchema(requestBody.content['application/json'].schema);
    expect(schema.safeParse(edited).error).toBeUndefined();
  });

  test('an edit to a read-only field, or an unknown field, is refused by name', async () => {
    const { path } = await create(noun);
    const record = await shown(path);
    const readOnly = Object.keys(record).filter(
      (key) => !(key in OPERATIONS[`${noun} update`].input.shape) && !KINDS[noun].ignored?.includes(key),
    );
    for (const key of [...readOnly, 'unheardOf']) {
      const { status, body } = await api(`PATCH ${path}`, { ...record, ...KINDS[noun].edit, [key]: 'edited' });
      expect([status, body.detail]).toEqual([400, expect.stringContaining(key)]);
    }
    expect(await shown(path)).toEqual(record);
  });

  test.runIf(`${noun} create` in OPERATIONS)('with a new name, it creates its like', async () => {
    const { path } = await create(noun);
    const record = await shown(path);
    const copy = JSON.parse(JSON.stringify(record).replace(/record-\d+-of/g, '$&-copy'));
    if (!('id' in OPERATIONS[`${noun} create`].input.shape)) delete copy.id;
    const { status, body } = await api(`POST /${noun}`, copy);
    expect(status, body.detail).toBe(201);
    const settable = Object.keys(copy).filter((key) => key in OPERATIONS[`${noun} create`].input.shape);
    const expected = { ...copy, emailVerified: false };
    expect(body).toMatchObject(Object.fromEntries(settable.map((key) => [key, expected[key]])));
  });
});

test('a record that has been used since it was shown is accepted back', async () => {
  const { made, path } = await create('clients');
  const record = await shown(path);
  await server.clientCredentials(made.body);
  await expect.poll(async () => (await shown(path)).secrets[0].lastUsedAt).not.toBeNull();
  expect((await api(`PATCH ${path}`, record)).status).toBe(200);
});

test('a record that someone has changed meanwhile is refused with its ETag', async () => {
  const { path } = await create('users');
  const { body, headers } = await api(`GET ${path}`);
  await api(`PUT ${path}/roles`, { roles: [] });
  expect((await api(`PATCH ${path}`, body, { 'if-match': headers.get('etag') })).status).toBe(412);
  expect((await api(`PATCH ${path}`, body)).body.detail).toContain('PUT /users/:user/roles');
});

test("a user's verified address does not vouch for the one that replaces it", async () => {
  const { path } = await create('users');
  const verifiedAfter = async (body) => (await api(`PATCH ${path}`, body)).body.emailVerified;
  const record = await shown(path);
  expect(await verifiedAfter({ ...record, email: record.email.toUpperCase() })).toBe(true);
  expect(await verifiedAfter({ ...record, email: 'second@example.com' })).toBe(false);
  expect(await verifiedAfter({ emailVerified: true })).toBe(true);

  const echo = { email: 'third@example.com', emailVerified: true };
  const { status, body } = await api(`PATCH ${path}`, echo);
  expect([status, body.detail]).toEqual([400, expect.stringContaining('emailVerified is true of the old address')]);
  expect(await shown(path)).toMatchObject({ email: 'second@example.com', emailVerified: true });
  expect(await verifiedAfter({ email: echo.email })).toBe(false);
  expect(await verifiedAfter(echo)).toBe(true);
  expect(await verifiedAfter({ emailVerified: false })).toBe(false);
  expect(await verifiedAfter({ email: 'fourth@example.com', emailVerified: true })).toBe(true);
});

test('a whole record with a new address does not verify it by being sent twice', async () => {
  const { path } = await create('users');
  const edited = { ...(await shown(path)), email: 'sent-twice@example.com' };
  expect(edited.emailVerified).toBe(true);
  expect((await api(`PATCH ${path}`, edited)).status).toBe(200);
  const { status, body } = await api(`PATCH ${path}`, edited);
  expect([status, body.detail]).toEqual([400, expect.stringContaining('emailVerified cannot be turned on')]);
  expect(await shown(path)).toMatchObject({ email: edited.email, emailVerified: false });
});

test('the copy of a disabled user is refused, and not created as an active one', async () => {
  const { path } = await create('users');
  await api(`POST ${path}/disable`);
  const answer = await api('POST /users', { ...(await shown(path)), id: 'copy', email: 'copy@example.com' });
  expect([answer.status, answer.body.errors[0].field]).toEqual([400, 'active']);
  expect((await api('GET /users/copy')).status).toBe(404);
});
