import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { API, FIRST_PARTY, MEMBER, OWNER, REPORTS, SHOP, SPA } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const server = await serve();
const agent = createAgent();
await server.code(FIRST_PARTY, {}, { agent });
beforeEach(() => server.sql('delete from grantry.consents'));

const visit = (params, client = SHOP) => agent.visit(server.authorizeUrl(client, params));
const isAsked = async (...args) => (await visit(...args)).url.pathname === '/oauth2/consent';

test('the page says who asks, as whom, for what, where it leads and how to undo it', async () => {
  const { text, links } = await visit();
  for (const part of [
    'Allow Shop',
    OWNER.email,
    'See your invoices',
    'See your email address',
    'Billing',
    'shop.example',
  ]) {
    expect(text).toContain(part);
  }
  expect(links).toContain(server.url('/account/apps'));
});

test('consent is remembered, and asked again for a new scope, resource, client or user', async () => {
  await agent.submit(await visit(), { decision: 'allow' });
  expect([await isAsked(), await isAsked({ scope: 'email openid' })]).toEqual([false, false]);
  expect(await isAsked({ scope: 'openid invoices:write' })).toBe(true);
  expect(await isAsked({ scope: 'openid', resource: [API, REPORTS] })).toBe(true);
  expect(await isAsked({}, SPA)).toBe(true);
  const other = createAgent();
  expect((await other.signIn(await other.visit(server.authorizeUrl()), MEMBER)).url.pathname).toBe('/oauth2/consent');

  await agent.submit(await visit({ scope: 'invoices:write' }), { decision: 'allow' });
  expect(await isAsked({ scope: 'email invoices:read invoices:write' })).toBe(false);
});

test('a denial reaches the client, and is not remembered', async () => {
  expect((await agent.submit(await visit(), { decision: 'deny' })).answer).toMatchObject({
    error: 'access_denied',
    state: 'the-state',
  });
  expect(await isAsked()).toBe(true);
});

test('only a posted "allow" allows', async () => {
  const page = await visit();
  expect((await agent.submit(page, { decision: 'yes' })).status).toBe(400);
  const asQuery = await agent.visit(`${page.url}&decision=allow&csrf=${agent.formOf(page).fields.csrf}`);
  expect(asQuery.url.pathname).toBe('/oauth2/consent');
});

test('a page that showed one user does not consent for another who has signed in since', async () => {
  const shared = createAgent();
  const forOwner = await shared.signIn(await shared.visit(server.authorizeUrl()), OWNER);
  await shared.signIn(await shared.visit(server.url('/oauth2/login')), MEMBER);
  for (let tries = 0; tries < 2; tries++) {
    const page = await shared.submit(forOwner, { decision: 'allow' });
    expect([page.url.pathname, page.text]).toEqual(['/oauth2/consent', expect.stringContaining(MEMBER.email)]);
  }
});

test("removing an app ends its tokens and its consent, and nobody else's", async () => {
  const [shop, spa] = [await server.tokens(SHOP, {}, { agent }), await server.tokens(SPA, {}, { agent })];
  const members = await server.tokens(SHOP, {}, { user: MEMBER });
  const page = await agent.submit(await agent.visit(server.url('/account/apps')), { client_id: 'shop' });
  expect(page.text).not.toContain('Shop');
  expect((await server.refresh(SHOP, shop.refresh_token)).body.error).toBe('invalid_grant');
  expect(await server.introspect(SHOP, shop.access_token)).toEqual({ active: false });
  expect(await isAsked()).toBe(true);
  expect((await server.refresh(SPA, spa.refresh_token)).status).toBe(200);
  expect((await server.refresh(SHOP, members.refresh_token)).status).toBe(200);
});

test('an answer that was given after a logout does not wait for the next sign-in', async () => {
  const shared = createAgent();
  const page = await shared.signIn(await shared.visit(server.authorizeUrl()), OWNER);
  await shared.submit(await shared.visit(server.url('/oauth2/logout')));
  const login = await shared.submit(page, { decision: 'allow' });
  vi.setSystemTime(Date.now() + 31_000);
  onTestFinished(() => vi.useRealTimers());
  expect((await shared.signIn(login, OWNER)).url.pathname).toBe('/oauth2/consent');
});
