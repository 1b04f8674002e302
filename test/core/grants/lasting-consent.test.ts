import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { OWNER } from '../../support/fixtures.js';
import { AGENT, manage, REGISTRATION, registered } from '../../support/registration.js';
import { serve } from '../../support/server.js';

const server = await serve({ registration: REGISTRATION });

/** An app without refresh tokens, which can give itself some, and a browser. */
async function oneVisitApp() {
  const [client, agent] = [await registered(server, { grant_types: ['authorization_code'] }), createAgent()];
  return {
    client,
    agent,
    addRefreshTokens: () => manage(client, 'PUT', { ...AGENT, client_id: client.client_id }),
    silently: async (params) =>
      (await agent.send(server.authorizeUrl(client, { ...params, prompt: 'none' }))).answer.error,
  };
}

test('an app that gives itself refresh tokens after it was allowed needs consent again', async () => {
  const { client, agent, addRefreshTokens, silently } = await oneVisitApp();
  await server.tokens(client, {}, { agent });
  expect(await silently()).toBeUndefined();

  await addRefreshTokens();
  expect(await silently()).toBe('consent_required');
  expect(await server.tokens(client, {}, { agent })).toHaveProperty('refresh_token');
  expect(await silently()).toBeUndefined();
});

test('a code that was given for one visit brings no refresh token', async () => {
  const { client, agent, addRefreshTokens } = await oneVisitApp();
  const code = await server.code(client, {}, { agent });
  await addRefreshTokens();
  const { body } = await server.redeem(client, code);
  expect(body).toHaveProperty('access_token');
  expect(body).not.toHaveProperty('refresh_token');
});

test('a page that offered one visit gives one visit, whatever the app has become since', async () => {
  const { client, agent, addRefreshTokens, silently } = await oneVisitApp();
  const page = await agent.signIn(await agent.visit(server.authorizeUrl(client)), OWNER);
  expect(page.text).not.toContain('while you are away');
  await addRefreshTokens();
  const { answer } = await agent.submit(page, { decision: 'allow' });
  expect(await silently()).toBe('consent_required');
  const { body } = await server.redeem(client, answer.code);
  expect(body).toHaveProperty('access_token');
  expect(body).not.toHaveProperty('refresh_token');
});

test('a lasting consent to one scope does not make earlier scopes lasting', async () => {
  const { client, agent, addRefreshTokens, silently } = await oneVisitApp();
  await server.tokens(client, { scope: 'openid invoices:read' }, { agent });
  await addRefreshTokens();
  await server.tokens(client, { scope: 'openid' }, { agent });
  expect(await silently({ scope: 'openid' })).toBeUndefined();
  expect(await silently({ scope: 'openid invoices:read' })).toBe('consent_required');
});
