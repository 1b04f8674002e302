import { decodeJwt, decodeProtectedHeader } from 'jose';
import { expect, test } from 'vitest';
import { serviceToken } from '../../support/api.js';
import { API, CALLBACK, INTROSPECTOR, OWNER, SPA } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const server = await serve();
const { perform } = server;
const scopesOf = (name) => ({ [`${name}:read`]: `See your ${name}` });

test('on an empty server, the first resource becomes the default, and a later one can take over', async () => {
  const empty = await serve({ resources: [], clients: [] });
  await empty.perform('resources create', { id: 'https://a.example', scopes: scopesOf('a'), signingAlg: 'RS256' });
  await empty.perform('resources create', { id: 'https://b.example', scopes: scopesOf('b') });
  const client = await empty.perform('clients create', { grant_types: ['client_credentials'], scope: 'a:read b:read' });
  const token = await serviceToken(empty, client);
  expect([decodeJwt(token).aud, decodeProtectedHeader(token).alg]).toEqual(['https://a.example', 'RS256']);

  await empty.perform('resources update', { id: 'https://b.example/', default: true });
  expect(decodeJwt(await serviceToken(empty, client))).toMatchObject({ aud: 'https://b.example', scope: 'b:read' });
  expect((await empty.perform('resources list', {})).items.map((each) => each.default)).toEqual([false, true]);
});

test('a scope that is set shows in discovery, and one that is removed leaves the next token', async () => {
  const resource = 'https://notes.example';
  await perform('resources create', { id: resource, scopes: scopesOf('notes') });
  await perform('scopes set', { resource, scope: 'notes:write', description: 'Change your notes' });
  expect((await server.request('/.well-known/openid-configuration')).body.scopes_supported).toContain('notes:write');

  const client = await perform('clients create', {
    grant_types: ['client_credentials'],
    scope: 'notes:read notes:write',
  });
  await perform('scopes remove', { resource, scope: 'notes:write' });
  expect((await server.clientCredentials(client, { resource })).body.scope).toBe('notes:read');
  expect((await server.clientCredentials(client, { resource, scope: 'notes:write' })).body.error).toBe('invalid_scope');
  expect(await perform('clients update', { client_id: client.client_id, client_name: 'Still editable' })).toBeDefined();
});

test.each([
  [{ id: `${API}/` }, /exists already/],
  [{ id: `${server.issuer}/admin/api/v1` }, /exists already/],
  [{ id: 'api' }, /absolute URI/],
  [{ id: 'https://x.example', scopes: { 'grantry:write': 'Mine' } }, /kept for the server/],
  [{ id: 'https://x.example', scopes: { openid: 'Mine' } }, /built in/],
  [{ id: 'https://x.example', default: true }, /settings make/],
  [{ id: 'https://x.example', introspectors: ['nobody'] }, /no client/],
  [{ id: 'https://x.example', introspectors: [SPA.client_id] }, /public/],
])('a bad resource is refused: %j', async (input, message) => {
  await expect(perform('resources create', input)).rejects.toThrow(message);
});

test("a declared resource and the server's own cannot be changed", async () => {
  for (const id of [API, `${server.issuer}/admin/api/v1`]) {
    await expect(perform('resources update', { id, name: 'X' })).rejects.toMatchObject({ status: 409 });
    await expect(perform('scopes set', { resource: id, scope: 'x', description: 'X' })).rejects.toMatchObject({
      status: 409,
    });
    await expect(perform('resources delete', { id })).rejects.toMatchObject({ status: 409 });
  }
});

test('an introspector cannot be made public, and leaves the list when it is deleted', async () => {
  const { client_id } = await perform('clients create', { grant_types: [] });
  const { id } = await perform('resources create', { id: 'https://watched.example', introspectors: [client_id] });
  await expect(perform('clients update', { client_id, token_endpoint_auth_method: 'none' })).rejects.toThrow(
    /introspector/,
  );
  await perform('clients delete', { client_id });
  expect((await perform('resources show', { id })).introspectors).toEqual([]);
});

test("a resource that is made again inherits no token, consent or API key of the deleted one's", async () => {
  const definition = {
    id: 'https://brief.example',
    scopes: scopesOf('brief'),
    introspectors: [INTROSPECTOR.client_id],
  };
  await perform('resources create', definition);
  const client = await perform('clients create', {
    grant_types: ['authorization_code', 'refresh_token'],
    redirect_uris: [CALLBACK],
    scope: 'brief:read',
  });
  const { refresh_token } = await server.tokens(client, { scope: 'brief:read', resource: definition.id });
  const { key } = await perform('api-keys create', { user: OWNER.id, scopes: 'brief:read' });

  await perform('resources delete', { id: definition.id });
  await perform('resources create', definition);
  expect((await server.refresh(client, refresh_token)).body.error).toBe('invalid_grant');
  expect((await server.introspect(INTROSPECTOR, key)).active).toBe(false);
  expect((await perform('consents list', { client_id: client.client_id })).items).toEqual([]);
});
