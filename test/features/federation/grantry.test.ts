// A second Grantry is the provider.
import { decodeJwt } from 'jose';
import { expect, onTestFinished, test, vi } from 'vitest';
import { CALLBACK, FIRST_PARTY, OWNER, SHOP } from '../../support/fixtures.js';
import { NEWCOMER, now, OWNER_THERE, servePair, travellerTo } from '../../support/upstream.js';

const { server, upstream } = await servePair({ signUp: { enabled: true, roles: ['staff'] } });
const claimsAt = async (page, client = FIRST_PARTY) =>
  decodeJwt((await server.redeem(client, page.answer.code)).body.access_token);

async function signInThere(agent, login, user) {
  const there = await agent.press(login);
  expect(there.url.origin).toBe(upstream.issuer);
  return agent.visit((await agent.signIn(there, user)).location);
}

test('a newcomer gets an account, consents and ends at the client, and is the same user next time', async () => {
  const agent = travellerTo(upstream.issuer);
  const consent = await signInThere(agent, await agent.visit(server.authorizeUrl(SHOP)), NEWCOMER);
  const end = await agent.submit(consent, { decision: 'allow' });
  expect([end.location.href.split('?')[0], end.answer.state]).toEqual([CALLBACK, 'the-state']);
  const claims = await claimsAt(end, SHOP);
  expect(claims).toMatchObject({ email: NEWCOMER.email, roles: ['staff'], amr: ['fed'], acr: 'sfa' });
  expect(await server.perform('users show', { user: claims.sub })).toMatchObject({
    name: NEWCOMER.name,
    emailVerified: true,
    hasPassword: false,
  });

  const other = travellerTo(upstream.issuer);
  const again = await signInThere(other, await other.visit(server.authorizeUrl(FIRST_PARTY)), NEWCOMER);
  expect((await claimsAt(again)).sub).toBe(claims.sub);
});

test('an account with the same address is linked once its owner has signed in and agreed', async () => {
  const agent = travellerTo(upstream.issuer);
  const url = server.authorizeUrl(FIRST_PARTY, { prompt: 'login select_account' });
  const welcome = await signInThere(agent, await agent.visit(url), OWNER_THERE);
  expect(welcome.text).toContain('An account here has this email address');
  const confirm = await agent.signIn(await agent.toLink(welcome), OWNER);
  expect(await server.sql('select from grantry.upstream_identities where subject = $1', [OWNER.id])).toEqual([]);
  expect((await claimsAt(await agent.submit(confirm, { decision: 'link' }))).sub).toBe(OWNER.id);

  const other = travellerTo(upstream.issuer);
  const again = await signInThere(other, await other.visit(server.authorizeUrl(FIRST_PARTY)), OWNER_THERE);
  expect(await claimsAt(again)).toMatchObject({ sub: OWNER.id, amr: ['fed'] });
});

test.each([{ prompt: 'login' }, { max_age: '60' }])('%o makes the provider ask again', async (params) => {
  const agent = travellerTo(upstream.issuer);
  await signInThere(agent, await agent.visit(server.authorizeUrl(FIRST_PARTY)), NEWCOMER);
  onTestFinished(() => vi.useRealTimers());
  vi.setSystemTime(Date.now() + 120_000);
  const before = now();
  const end = await signInThere(agent, await agent.visit(server.authorizeUrl(FIRST_PARTY, params)), NEWCOMER);
  expect((await claimsAt(end)).auth_time).toBeGreaterThanOrEqual(before);
});

test('a wrong client secret is named in the log', async () => {
  const providers = [{ ...server.settings.providers[0], client_secret: 'not the secret' }];
  const misconfigured = await server.restart({ providers });
  const refusals = [];
  misconfigured.events.on('request.refused', (event) => refusals.push(event));
  const agent = travellerTo(upstream.issuer);
  const page = await signInThere(agent, await agent.visit(server.authorizeUrl(FIRST_PARTY)), NEWCOMER);
  expect(page.text).toContain('Signing in with Corp does not work');
  expect(refusals).toMatchObject([{ cause: expect.stringMatching(/invalid_client|our credentials/) }]);
});
