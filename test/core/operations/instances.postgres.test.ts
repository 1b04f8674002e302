import { decodeProtectedHeader } from 'jose';
import { expect, test } from 'vitest';
import { serviceToken } from '../../support/api.js';
import { WORKER } from '../../support/fixtures.js';
import { protocolOf } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

const first = await serve();
const { port, perform } = await serve({ ...first.settings, issuer: first.issuer });
const second = protocolOf(`http://127.0.0.1:${port}`);
const soon = (ask) => expect.poll(ask, { timeout: 10_000 });

test('each change to a client that another instance remembers reaches it', async () => {
  const resource = 'https://late.example';
  const client = await first.perform('clients create', { grant_types: ['client_credentials'], scope: 'invoices:read' });
  const { client_id } = client;
  const status = (who, form) => async () => (await second.clientCredentials(who, form)).status;
  await soon(status(client)).toBe(200);

  await first.perform('resources create', { id: resource, scopes: { late: 'Late' } });
  await first.perform('clients update', { client_id, scope: 'invoices:read late' });
  await soon(status(client, { resource })).toBe(200);

  const rotated = await first.perform('clients rotate-secret', { client_id, overlap: '0s' });
  await soon(status(client)).toBe(401);
  await first.perform('clients disable', { client_id });
  await soon(status(rotated)).toBe(401);
  await first.perform('clients enable', { client_id });
  await soon(status(rotated)).toBe(200);
  await first.sql('delete from grantry.clients where id = $1', [client_id]);
  await soon(status(rotated)).toBe(401);
});

test('a secret that was just made works at an instance that has not heard of it yet', async () => {
  const client = await first.perform('clients create', { grant_types: ['client_credentials'], scope: 'invoices:read' });
  for (let round = 0; round < 5; round++) {
    const rotated = await first.perform('clients rotate-secret', { client_id: client.client_id });
    expect((await second.clientCredentials(rotated)).status).toBe(200);
  }
});

test('an operation sees what another instance has just done', async () => {
  await first.perform('resources create', { id: 'https://now.example', scopes: { now: 'Now' } });
  expect(await perform('clients create', { grant_types: [], scope: 'now' })).toMatchObject({ scope: 'now' });
});

test('all instances move to the new signing key', async () => {
  const { items } = await first.perform('keys rotate', { publishAhead: '1s' });
  const { kid } = items.find(({ alg, state }) => alg === 'EdDSA' && state === 'next');
  for (const server of [first, second])
    await soon(async () => decodeProtectedHeader(await serviceToken(server, WORKER)).kid).toBe(kid);
});
