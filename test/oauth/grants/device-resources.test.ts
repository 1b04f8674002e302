import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { API, OWNER, SETTINGS, TV } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const server = await serve({ clients: [...SETTINGS.clients, TV] });

test('a device gets no token for a resource that was gone when its user agreed', async () => {
  const id = 'https://archive.example/';
  const create = () => server.perform('resources create', { id, scopes: { 'invoices:read': 'Read old invoices' } });
  await create();
  const device = await server.startDevice(TV, { resource: [API, id], scope: 'openid invoices:read' });
  await server.perform('resources delete', { id });

  const agent = createAgent();
  const login = await agent.submit(await agent.visit(device.verification_uri_complete), { decision: 'allow' });
  await agent.submit(await agent.signIn(login, OWNER), { decision: 'allow' });
  const { access_token, refresh_token } = (await server.poll(TV, device)).body;
  expect(decodeJwt(access_token).aud).toBe(API);

  await create();
  expect((await server.refresh(TV, refresh_token, { resource: id })).body.error).toBe('invalid_target');
  // As a token of an earlier version has it, which lists all that the device asked for.
  await server.sql("update grantry.refresh_tokens set payload = jsonb_set(payload, '{resource}', $1::text::jsonb)", [
    JSON.stringify([API, id]),
  ]);
  expect((await server.refresh(TV, refresh_token, { resource: id })).body.error).toBe('invalid_target');
});
