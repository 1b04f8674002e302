// oidc-provider ignores a parameter that it does not know, and the shortcut for requests of an accepted kind hands such a
// request over to it. So each request is sent with and without one, and must get the same answer.
import fc from 'fast-check';
import Provider from 'oidc-provider';
import { expect, test, vi } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { CALLBACK, SHOP, SPA } from '../../support/fixtures.js';
import { CHALLENGE } from '../../support/protocol.js';
import { embed } from '../../support/server.js';

const server = await embed((app, oauth) => app.use(oauth.routes()));
const agent = createAgent();
await server.code(SHOP, {}, { agent });
const contexts = vi.spyOn(Provider.prototype, 'createContext');

async function observe(client, params) {
  contexts.mockClear();
  const { status, location, answer } = await agent.send(server.authorizeUrl(client, params));
  return {
    outcome: { status, location: location?.href.replace(/\b(code|resume)=[\w-]{43}/, '$1') },
    hasCode: Boolean(answer?.code),
    byProvider: contexts.mock.calls.some(([{ url }]) => url.startsWith('/oauth2/authorize')),
  };
}

const mostly = (usual, ...others) =>
  fc.oneof({ weight: 9, arbitrary: fc.constant(usual) }, { weight: 1, arbitrary: fc.constantFrom(...others) });

test('a request gets the same answer from the shortcut as from the provider, whatever came before it', async () => {
  const challenges = fc.oneof(
    fc.stringMatching(/^[\w-]{43}$/),
    mostly(CHALLENGE, undefined, '', 'a'.repeat(42), `${'a'.repeat(42)}+`, 'a'.repeat(129), [CHALLENGE, CHALLENGE]),
  );
  const texts = fc.oneof(fc.string({ unit: 'grapheme', maxLength: 8 }), mostly('one', undefined, ['one', 'two']));
  const requests = fc.record({
    state: texts,
    nonce: texts,
    code_challenge: challenges,
    code_challenge_method: mostly('S256', undefined, 'plain'),
    redirect_uri: mostly(CALLBACK, undefined, `${CALLBACK}/`, SPA.redirect_uris[0]),
    response_type: mostly('code', 'token', 'id_token', ''),
    scope: mostly('openid email', 'email', 'no"such'),
    prompt: mostly(undefined, 'none', 'login', 'none login', 'other'),
    max_age: mostly(undefined, '0', '3600', '-1'),
    id_token_hint: mostly(undefined, undefined, 'a.b.c'),
  });
  const seen = { shortcut: 0, provider: 0, other: 0 };
  const property = fc.asyncProperty(mostly(SHOP, SPA), requests, async (client, params) => {
    const { outcome, hasCode, byProvider } = await observe(client, params);
    expect((await observe(client, { ...params, unknown: '1' })).outcome).toEqual(outcome);
    seen[hasCode ? (byProvider ? 'provider' : 'shortcut') : 'other']++;
  });
  await fc.assert(property, { seed: 7636, numRuns: 300 });
  for (const [outcome, count] of Object.entries(seen)) expect(count, outcome).toBeGreaterThanOrEqual(10);
});

test('a redirect URI that is taken from a client stops working, though its requests had been accepted', async () => {
  const [former, kept] = ['https://app.example/former', 'https://app.example/kept'];
  const created = { client_name: 'App', redirect_uris: [former, kept], scope: 'openid email', trusted: true };
  const client = await server.oauth.manage('clients create', created);
  const ask = () => observe(client, { scope: 'openid email', redirect_uri: former });
  expect(await ask()).toMatchObject({ hasCode: true, byProvider: true });
  await expect.poll(ask).toMatchObject({ hasCode: true, byProvider: false });

  await server.oauth.manage('clients update', { client_id: client.client_id, redirect_uris: [kept] });
  expect(await ask()).toMatchObject({ outcome: { status: 400, location: undefined } });
});
