import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { MEMBER, OWNER, SETTINGS, SHOP } from '../../support/fixtures.js';
import { listen, serve } from '../../support/server.js';

const logouts = [];
const receiver = await listen((request, response) =>
  request.resume().on('end', () => response.end(String(logouts.push(request.url)))),
);
const WIKI = { ...SHOP, client_id: 'wiki', backchannel_logout_uri: `${receiver.origin}/logout` };
const server = await serve({ clients: [...SETTINGS.clients, WIKI], privateNetworks: ['127.0.0.1'] });
const { perform } = server;

test('revoking a session signs out that browser alone, and tells its clients', async () => {
  const [laptop, phone] = ['Laptop', 'Phone'].map((name) => createAgent({ headers: { 'user-agent': name } }));
  for (const agent of [laptop, phone]) await server.code(WIKI, {}, { agent });
  const { items } = await perform('sessions list', { user: OWNER.email, search: 'phone' });
  expect(items).toMatchObject([{ userId: OWNER.id, userAgent: 'Phone', address: '127.0.0.1' }]);

  await perform('sessions revoke', { id: items[0].id });
  const silently = async (agent) => (await agent.send(server.authorizeUrl(WIKI, { prompt: 'none' }))).answer.error;
  expect([await silently(laptop), await silently(phone)]).toEqual([undefined, 'login_required']);
  await expect.poll(() => logouts).toEqual(['/logout']);
  await expect(perform('sessions revoke', { id: items[0].id })).rejects.toMatchObject({ status: 404 });
});

test("revoking a consent ends that client's tokens for that user", async () => {
  const [mine, theirs] = [await server.tokens(SHOP, {}, { user: MEMBER }), await server.tokens(SHOP)];
  const which = { user: MEMBER.email, client_id: SHOP.client_id };
  expect((await perform('consents list', which)).items).toMatchObject([
    { userId: MEMBER.id, scopes: ['openid', 'email', 'invoices:read'] },
  ]);
  await perform('consents revoke', which);
  expect([
    (await server.userinfo(mine.access_token)).status,
    (await server.userinfo(theirs.access_token)).status,
  ]).toEqual([401, 200]);
  await expect(perform('consents revoke', which)).rejects.toMatchObject({ status: 404 });
});
