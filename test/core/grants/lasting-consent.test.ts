import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { AGENT, manage, REGISTRATION, registered } from '../../support/registration.js';
import { serve } from '../../support/server.js';

test('an app that gives itself refresh tokens after it was allowed needs consent again', async () => {
  const server = await serve({ registration: REGISTRATION });
  const [client, agent] = [await registered(server, { grant_types: ['authorization_code'] }), createAgent()];
  const silently = async () => (await agent.send(server.authorizeUrl(client, { prompt: 'none' }))).answer.error;
  await server.tokens(client, {}, { agent });
  expect(await silently()).toBeUndefined();

  await manage(client, 'PUT', { ...AGENT, client_id: client.client_id });
  expect(await silently()).toBe('consent_required');
  expect(await server.tokens(client, {}, { agent })).toHaveProperty('refresh_token');
  expect(await silently()).toBeUndefined();
});
