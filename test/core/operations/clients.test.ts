import { expect, test } from 'vitest';
import { bearer } from '../../../src/guard/index.js';
import { apiOf, guardedBy, oneSecond, serviceToken } from '../../support/api.js';
import { CALLBACK, INTROSPECTOR, OWNER, SHOP } from '../../support/fixtures.js';
import { times } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

const server = await serve({ registration: { enabled: true }, throttle: { clientFailures: 1000 } });
const { perform } = server;
const SERVICE = { grant_types: ['client_credentials'], scope: 'invoices:read' };
const APP = {
  grant_types: ['authorization_code', 'refresh_token'],
  redirect_uris: [CALLBACK],
  scope: 'openid email invoices:read',
};
const statusOf = async (client) => (await server.clientCredentials(client)).status;

test('a new client works at once, and its secret is shown only then', async () => {
  const client = await perform('clients create', { ...APP, client_name: 'New' });
  expect((await server.userinfo((await server.tokens(client)).access_token)).body.sub).toBe(OWNER.id);
  const { client_id } = client;
  const later = [
    await perform('clients show', { client_id }),
    await perform('clients list', {}),
    await perform('audit list', {}),
  ];
  expect(JSON.stringify(later)).not.toContain(client.client_secret);
  expect(JSON.stringify(later)).not.toContain(SHOP.client_secret);
});

test('an edit changes only the fields that it names, and null resets one', async () => {
  const client = await perform('clients create', { ...APP, client_name: 'Old', trusted: true });
  const edited = await perform('clients update', {
    client_id: client.client_id,
    client_name: null,
    redirect_uris: [`${CALLBACK}2`],
  });
  expect(edited).toMatchObject({
    trusted: true,
    scope: APP.scope,
    grant_types: APP.grant_types,
    redirect_uris: [`${CALLBACK}2`],
  });
  expect(edited).not.toHaveProperty('client_name');
  await expect(server.code(client)).rejects.toThrow(/redirect_uri/);
});

test('parallel edits of different fields all last', async () => {
  const { client_id } = await perform('clients create', APP);
  const edits = [{ client_name: 'A' }, { trusted: true }, { requirePkce: true }, { client_uri: 'https://a.example' }];
  await Promise.all(edits.map((edit) => perform('clients update', { client_id, ...edit })));
  expect(await perform('clients show', { client_id })).toMatchObject(Object.assign({}, ...edits));
});

test.each([
  [{ ...APP, scope: 'invoice:read' }, 'scope', /Did you mean invoices:read/],
  [{ ...APP, grant_types: ['authorisation_code'] }, 'grant_types', /Did you mean authorization_code/],
  [{ ...APP, redirect_uris: ['JavaScript:alert(1)'] }, 'redirect_uris[0]', /scheme/],
  [{ ...APP, redirect_uris: [] }, 'redirect_uris', /needs an address/],
  [{ ...APP, client_id: OWNER.id }, 'client_id', /a user's id/],
  [{ ...APP, client_secret: 'short' }, 'client_secret', /at least 16/],
  [{ ...SERVICE, token_endpoint_auth_method: 'none' }, 'grant_types', /public client/],
  [{ ...SERVICE, scope: 'grantry:write' }, 'scope', /set admin to true/],
  [{ ...APP, admin: true, grant_types: ['password'] }, 'grant_types', /admin client/],
])('a bad client is refused by its field: %j', async (input, field, message) => {
  const { options } = await perform('clients create', input).catch((error) => error);
  expect(options.problems).toEqual([{ field, message: expect.stringMatching(message) }]);
});

test('under an https issuer, neither codes nor keys may travel in clear', async () => {
  const secure = await serve({ issuer: 'https://id.example' });
  for (const more of [{ redirect_uris: ['http://shop.example/cb'] }, { jwks_uri: 'http://shop.example/keys' }])
    await expect(secure.perform('clients create', { ...APP, ...more })).rejects.toThrow(/Use https/);
  expect(await secure.perform('clients create', { ...APP, redirect_uris: ['http://localhost/cb'] })).toBeDefined();
});

test('an id is taken once, however many ask together', async () => {
  const outcomes = await times(5, () =>
    perform('clients create', { ...SERVICE, client_id: 'once' }).then(
      () => 200,
      ({ status }) => status,
    ),
  );
  expect(outcomes.sort()).toEqual([200, 409, 409, 409, 409]);
  await expect(perform('clients create', { ...SERVICE, client_id: SHOP.client_id })).rejects.toThrow(/taken/);
});

test.each(['update', 'disable', 'delete', 'rotate-secret'])('a declared client is refused by %s', async (verb) => {
  await expect(perform(`clients ${verb}`, { client_id: SHOP.client_id })).rejects.toThrow(/declared in the settings/);
});

test('a self-registered client can be disabled, but not trusted, and cannot switch itself on again', async () => {
  const headers = { 'content-type': 'application/json' };
  const { body } = await server.request('/oauth2/register', {
    method: 'POST',
    headers,
    body: JSON.stringify({ redirect_uris: [CALLBACK] }),
  });
  const { client_id } = body;
  await expect(perform('clients update', { client_id, trusted: true })).rejects.toThrow(/describes itself/);
  await perform('clients disable', { client_id });
  await fetch(body.registration_client_uri, {
    method: 'PUT',
    headers: { ...headers, authorization: `Bearer ${body.registration_access_token}` },
    body: JSON.stringify({ client_id, redirect_uris: [CALLBACK], disabled: false }),
  });
  await expect(server.code(body, { scope: 'openid' })).rejects.toThrow(/No code: 400/);
});

test('during an overlap both secrets work, and each shows its last use', async () => {
  const old = await perform('clients create', SERVICE);
  const { client_id } = old;
  const rotated = await perform('clients rotate-secret', { client_id, overlap: '1h' });
  expect(await statusOf(old)).toBe(200);
  await expect
    .poll(async () => (await perform('clients show', { client_id })).secrets)
    .toMatchObject([
      { lastUsedAt: null, validUntil: null },
      { lastUsedAt: expect.any(String), validUntil: expect.any(String) },
    ]);
  expect(await statusOf(rotated)).toBe(200);

  await perform('clients revoke-secret', { client_id, id: rotated.secrets[1].id });
  expect([await statusOf(old), await statusOf(rotated)]).toEqual([401, 200]);
});

test('an old secret ends with its overlap, also where it is remembered', async () => {
  const old = await perform('clients create', SERVICE);
  const next = await perform('clients rotate-secret', { client_id: old.client_id, overlap: '1s' });
  await expect.poll(() => statusOf(old)).toBe(401);
  const last = await perform('clients rotate-secret', { client_id: old.client_id, overlap: '0s' });
  expect([await statusOf(next), await statusOf(last)]).toEqual([401, 200]);
});

test('a chosen secret is stored as argon2id, is not shown, and no other passes once it is remembered', async () => {
  const client_secret = 'ﬁve words that a person chose';
  const created = await perform('clients create', { ...SERVICE, client_secret });
  expect(created.client_secret).toBeUndefined();
  const [{ hash }] = await server.sql('select hash from grantry.client_secrets where client_id = $1', [
    created.client_id,
  ]);
  expect(hash).toMatch(/^\$argon2id\$/);
  expect(new Set(await times(150, () => statusOf({ ...created, client_secret })))).toEqual(new Set([200]));
  expect(await statusOf({ ...created, client_secret: `${client_secret}!` })).toBe(401);
});

test('a client that becomes public loses its secrets, and gets a new one when it is confidential again', async () => {
  const first = await perform('clients create', APP);
  const { client_id } = first;
  await perform('clients update', { client_id, token_endpoint_auth_method: 'none' });
  const again = await perform('clients update', { client_id, ...SERVICE, token_endpoint_auth_method: null });
  expect([await statusOf(first), await statusOf(again)]).toEqual([401, 200]);
});

test("a disabled client's tokens rest, and a deleted one's end, at introspection and at guards", async () => {
  const client = await perform('clients create', SERVICE);
  const { client_id } = client;
  const token = await serviceToken(server, client);
  const api = await guardedBy(bearer(apiOf(server)));
  async function after(name) {
    await perform(name, { client_id });
    await oneSecond();
    return [(await server.introspect(INTROSPECTOR, token)).active, await api.outcome(token), await statusOf(client)];
  }
  expect(await after('clients disable')).toEqual([false, '401 token_revoked', 401]);
  expect(await after('clients enable')).toEqual([true, 'ok', 200]);
  expect(await after('clients delete')).toEqual([false, '401 token_revoked', 401]);
  await expect(perform('clients create', { ...SERVICE, client_id })).rejects.toThrow(/deleted client/);
});

test('discovery offers a grant type while a stored client lists it', async () => {
  const offered = async () => (await server.request('/.well-known/openid-configuration')).body.grant_types_supported;
  const { client_id } = await perform('clients create', { grant_types: ['password'] });
  expect(await offered()).toContain('password');
  await perform('clients disable', { client_id });
  expect(await offered()).not.toContain('password');
});

test('a client that moves from the settings to the database is accepted by guards', async () => {
  const moving = { ...SERVICE, client_id: 'moving', client_secret: 'the secret that moves along' };
  const before = await serve({ clients: [INTROSPECTOR, moving] });
  const after = await before.restart({ clients: [INTROSPECTOR] });
  await after.perform('clients create', moving);
  const api = await guardedBy(bearer(apiOf(after)));
  expect(await api.outcome(await serviceToken(after, moving))).toBe('ok');
});
