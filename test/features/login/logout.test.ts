import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { SHOP } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const server = await serve();
const [post_logout_redirect_uri] = SHOP.post_logout_redirect_uris;
const isSignedIn = async (agent) => 'code' in (await agent.send(server.authorizeUrl(SHOP, { prompt: 'none' }))).answer;

async function signedIn() {
  const agent = createAgent();
  return { agent, ...(await server.tokens(SHOP, {}, { agent })) };
}

test('logout asks first, then ends the session on the server and the tokens of the client that asked', async () => {
  const { agent, id_token, refresh_token } = await signedIn();
  const copy = createAgent({ cookies: new Map(agent.cookies) });
  const page = await agent.visit(server.url('/oauth2/logout', { id_token_hint: id_token }));
  expect(await isSignedIn(agent)).toBe(true);
  expect((await agent.submit(page)).text).toMatch(/You are signed out.*Return to Shop/);
  expect([await isSignedIn(agent), await isSignedIn(copy)]).toEqual([false, false]);
  expect((await server.refresh(SHOP, refresh_token)).body.error).toBe('invalid_grant');
});

test('a browser that is not signed in goes straight back', async () => {
  const page = await createAgent().send(
    server.url('/oauth2/logout', { client_id: 'shop', post_logout_redirect_uri, state: 's' }),
  );
  expect(page.location.href).toBe(`${post_logout_redirect_uri}&state=s`);
});

test("another site's POST, which has no cookie, is not taken for a browser that is signed out", async () => {
  const form = { client_id: 'shop', post_logout_redirect_uri };
  const page = await createAgent().send(server.url('/oauth2/logout'), {
    form,
    headers: { origin: 'https://shop.example' },
  });
  expect(page.location.href).toBe(server.url('/oauth2/logout', form));
});

test('the browser is never sent to an address that the client did not register', async () => {
  const { agent, id_token, access_token } = await signedIn();
  const evil = { post_logout_redirect_uri: 'https://evil.example/' };
  for (const params of [
    { client_id: 'shop', ...evil },
    { client_id: 'spa', id_token_hint: id_token, post_logout_redirect_uri },
    { id_token_hint: access_token, post_logout_redirect_uri },
  ]) {
    expect((await agent.send(server.url('/oauth2/logout', params))).status).toBe(400);
  }
  const page = await agent.visit(server.url('/oauth2/logout', { client_id: 'shop', post_logout_redirect_uri }));
  expect((await agent.submit(page, evil)).status).toBe(400);
  expect((await agent.submit(page, { ...evil, client_id: '' })).location).toBeUndefined();
});
