import { expect, test } from 'vitest';
import { MEMBER, SETTINGS, SHOP } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const LEGACY = { ...SHOP, client_id: 'legacy', grant_types: ['password'] };
const server = await serve({ clients: [...SETTINGS.clients, LEGACY] });

test("a user who has a stored client's id gets no token", async () => {
  const form = {
    grant_type: 'password',
    username: MEMBER.email,
    password: MEMBER.password,
    scope: 'openid',
  };
  expect((await server.post('/oauth2/token', LEGACY, form)).status).toBe(200);
  const { client_id } = await server.perform('clients create', { client_name: 'Ledger', grant_types: [] });
  await server.sql('delete from grantry.declared_users where subject = $1', [MEMBER.id]);
  await server.sql('update grantry.users set id = $1 where id = $2', [client_id, MEMBER.id]);
  expect((await server.post('/oauth2/token', LEGACY, form)).body.error_description).toContain("also a client's id");
});
