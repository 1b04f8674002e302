import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { parseSettings } from '../../../src/server/settings.js';
import { atAccount, newUser } from '../../support/account.js';
import { createAgent } from '../../support/agent.js';
import { MEMBER, OWNER, REPORTS, SETTINGS, SHOP, SPA } from '../../support/fixtures.js';
import { toParams } from '../../support/protocol.js';
import { embed, serve } from '../../support/server.js';

const [billing, reports] = SETTINGS.resources;
const settings = {
  resources: [{ ...billing, optionalScopes: ['invoices:write', 'profile'] }, reports],
  clients: [{ ...SHOP, optionalScopes: ['email'] }, ...SETTINGS.clients.slice(1)],
};
const server = await serve(settings);
const ALL = 'openid email invoices:read invoices:write';

const boxesOn = ({ html }) =>
  Object.fromEntries(
    [...html.matchAll(/name="scope" value="([^"]*)"( checked)?/g)].map(([, name, on]) => [name, !!on]),
  );
const tokensFrom = async (page, client = SHOP) => (await server.redeem(client, page.answer.code)).body;

async function someone() {
  const { agent } = await atAccount(server, await newUser(server));
  return {
    ask: (params, client = SHOP) => agent.visit(server.authorizeUrl(client, { scope: ALL, ...params })),
    allow(page, scope, more) {
      const { action, fields } = agent.formOf(page);
      return agent.visit(action, { form: toParams({ ...fields, decision: 'allow', scope, ...more }) });
    },
  };
}

test('an unticked scope is in no token, and a refresh cannot bring it back', async () => {
  const { ask, allow } = await someone();
  const page = await ask();
  expect(boxesOn(page)).toEqual({ email: true, 'invoices:write': true });
  const tokens = await tokensFrom(await allow(page, []));
  expect([tokens.scope, decodeJwt(tokens.access_token).scope]).toEqual([
    'openid invoices:read',
    'openid invoices:read',
  ]);
  expect(decodeJwt(tokens.id_token).email).toBeUndefined();
  expect(Object.keys((await server.userinfo(tokens.access_token)).body)).toEqual(['sub']);
  expect((await server.refresh(SHOP, tokens.refresh_token, { scope: ALL })).body.error).toBe('invalid_scope');
});

test('a declined scope is left out without a question, until prompt=consent asks again', async () => {
  const { ask, allow } = await someone();
  await allow(await ask(), ['email']);
  for (const prompt of [undefined, 'none'])
    expect((await tokensFrom(await ask({ prompt }))).scope).toBe('openid email invoices:read');
  expect(boxesOn(await ask({ scope: `${ALL} phone` }))).toEqual({ email: true, 'invoices:write': false });

  await allow(await ask({ prompt: 'consent' }), ['invoices:write']);
  expect((await tokensFrom(await ask())).scope).toBe('openid invoices:read invoices:write');
});

test('editing the form neither drops a required scope nor adds one', async () => {
  const { ask, allow } = await someone();
  const page = await ask();
  for (const optional of ['openid', 'email invoices:read'])
    expect((await allow(page, [], { optional })).text).toContain('needs a permission that you left out');
  expect((await tokensFrom(await allow(page, ['phone', 'email']))).scope).toBe('openid email invoices:read');
});

test('with every box empty the page asks for a choice, and a request for declined scopes alone is shown', async () => {
  const { ask, allow } = await someone();
  await allow(await ask(), []);
  const page = await ask({ scope: 'invoices:write' });
  expect((await allow(page, [])).text).toContain('Tick at least one');
  expect((await allow(page, [], { decision: 'deny' })).answer.error).toBe('access_denied');
});

test("a client's mark is its own, and a resource's needs the other resources to agree", async () => {
  const { ask } = await someone();
  expect(boxesOn(await ask({ scope: 'openid email' }, SPA))).toEqual({});
  expect(boxesOn(await ask({ scope: 'openid profile' }))).toEqual({ profile: true });
  const both = await ask({ scope: 'openid profile invoices:write', resource: [billing.id, REPORTS] });
  expect(boxesOn(both)).toEqual({ 'invoices:write': true });
});

test('a declined scope of a stored resource is asked for again once it is required', async () => {
  const id = 'https://notes.example';
  await server.perform('resources create', { id, scopes: { read: 'Read', write: 'Write' }, optionalScopes: ['write'] });
  const client = await server.perform('clients create', { redirect_uris: SHOP.redirect_uris, scope: 'read write' });
  const { ask, allow } = await someone();
  const request = { scope: 'read write', resource: id };
  expect((await tokensFrom(await allow(await ask(request, client), []), client)).scope).toBe('read');
  await server.perform('resources update', { id, optionalScopes: ['read'] });
  expect((await ask(request, client)).url.pathname).toBe('/oauth2/consent');
  await expect(server.perform('resources update', { id, optionalScopes: ['raed'] })).rejects.toThrow('names raed');
  expect((await server.perform('scopes remove', { resource: id, scope: 'read' })).optionalScopes).toEqual([]);
});

test("an app's own step cannot grant by accident what the user declined", async () => {
  const app = await embed((koa, oauth) => {
    const [validate, handle] = [oauth.validateAuthorization(), oauth.authorizationHandler()];
    async function decide(ctx, next) {
      const request = ctx.state.authorizationRequest;
      request.setUser(OWNER);
      const required = request.scopes.filter((scope) => !request.optionalScopes.includes(scope));
      request.setAuthorizationApproved(true, (await request.needsConsent()) ? required : request.scopes);
      await next();
    }
    koa.use((ctx, next) =>
      ctx.path === '/oauth2/authorize' ? validate(ctx, () => decide(ctx, () => handle(ctx))) : next(),
    );
    koa.use(oauth.routes());
  }, settings);
  for (let round = 0; round < 2; round++)
    expect((await app.tokens(SHOP, { scope: ALL })).scope).toBe('openid invoices:read');
});

test.each([
  [{ resources: [{ ...billing, optionalScopes: ['openid'] }, reports] }, 'cannot be openid'],
  [{ resources: [{ ...billing, optionalScopes: ['reports:read'] }, reports] }, 'names reports:read'],
  [{ clients: [{ ...SHOP, optionalScopes: ['openid'] }] }, 'cannot be openid'],
  [{ clients: [{ ...SHOP, optionalScopes: ['address'] }] }, 'names address'],
])('the settings %# are refused: $1', (change, problem) => {
  expect(() => parseSettings({ ...SETTINGS, ...change })).toThrow(problem);
});

test('switching account at consent ends at the client as the other user', async () => {
  const agent = createAgent();
  const first = await agent.signIn(await agent.visit(server.authorizeUrl(SPA)), OWNER);
  const second = await agent.signIn(await agent.visit(first.links.find((link) => link.includes('/login'))), MEMBER);
  expect(second.text).toContain(MEMBER.email);
  const end = await agent.submit(second, { decision: 'allow' });
  expect([end.answer.state, decodeJwt((await tokensFrom(end, SPA)).id_token).sub]).toEqual(['the-state', MEMBER.id]);
  expect((await server.perform('consents list', { user: OWNER.id })).items).toEqual([]);
});
