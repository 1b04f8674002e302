import { expect, test } from 'vitest';
import { createAgent } from '../support/agent.js';
import { INTROSPECTOR } from '../support/fixtures.js';
import { manage, REGISTRATION, registered } from '../support/registration.js';
import { serve } from '../support/server.js';

const server = await serve({ registration: REGISTRATION });

test('a client reads what it registered, but for its secret, and neither credential is stored', async () => {
  const client = await registered(server, { contacts: ['dev@agent.example'] });
  const { client_secret, ...rest } = client;
  expect((await manage(client, 'GET')).body).toEqual({ ...rest, client_id_issued_at: expect.any(Number) });
  const stored = JSON.stringify(await server.sql('select * from grantry.clients, grantry.client_secrets'));
  for (const secret of [client_secret, client.registration_access_token]) expect(stored).not.toContain(secret);
});

test('an update replaces the metadata under the same rules, and keeps the secret', async () => {
  const client = await registered(server, { client_uri: 'https://agent.example' });
  const changed = { ...client, client_uri: undefined, redirect_uris: ['https://agent.example/new'] };
  const greedy = { trusted: true, scope: 'email invoices:write', grant_types: ['authorization_code', 'password'] };
  const { status, body } = await manage(client, 'PUT', { ...changed, ...greedy });
  expect([status, body.scope, body.grant_types]).toEqual([200, 'email', ['authorization_code']]);
  expect(Object.keys((await manage(client, 'GET')).body).join()).not.toMatch(/trusted|\bclient_uri/);
  expect((await createAgent().visit(server.authorizeUrl(client))).status).toBe(400);
  expect(await server.tokens(changed)).toHaveProperty('access_token');
});

test.each([{ client_id: 'shop' }, { client_secret: 'chosen' }, { redirect_uris: ['http://agent.example'] }])(
  'an update with %j is refused and changes nothing',
  async (change) => {
    const client = await registered(server);
    expect((await manage(client, 'PUT', { ...client, client_name: 'Changed', ...change })).status).toBe(400);
    expect((await manage(client, 'GET')).body.client_name).toBe(client.client_name);
  },
);

test('a client that gives up its secret and takes one again gets a new one', async () => {
  const { client_secret: old, ...client } = await registered(server);
  const become = async (token_endpoint_auth_method) =>
    (await manage(client, 'PUT', { ...client, token_endpoint_auth_method })).body;
  expect(await become('none')).not.toHaveProperty('client_secret');
  expect((await server.push(await become('client_secret_basic'))).status).toBe(201);
  expect((await server.push({ ...client, client_secret: old })).status).toBe(401);
});

test.each(['GET', 'PUT', 'DELETE'])("%s needs the client's own registration token", async (method) => {
  const [client, other] = [await registered(server), await registered(server)];
  for (const change of [
    { registration_access_token: undefined },
    { registration_access_token: client.client_secret },
    { registration_access_token: other.registration_access_token },
    { registration_client_uri: server.url('/oauth2/register/shop') },
    { registration_client_uri: server.url('/oauth2/register/%00') },
  ]) {
    expect((await manage({ ...client, ...change }, method, method === 'PUT' ? client : undefined)).status).toBe(401);
  }
  expect((await manage(client, 'GET')).status).toBe(200);
});

test('deleting a client ends its tokens', async () => {
  const client = await registered(server);
  const { access_token, refresh_token } = await server.tokens(client);
  expect((await manage(client, 'DELETE')).status).toBe(204);
  expect((await server.introspect(INTROSPECTOR, access_token)).active).toBe(false);
  expect((await server.refresh(client, refresh_token)).body.error).toBe('invalid_client');
  expect((await manage(client, 'GET')).status).toBe(401);
});
