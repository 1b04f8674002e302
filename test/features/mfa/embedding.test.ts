import Router from '@koa/router';
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { MEMBER, OWNER, SETTINGS, SHOP } from '../../support/fixtures.js';
import { embed } from '../../support/server.js';

const TICKET = 'https://example.com/grants/ticket';
const KIOSK = { ...SHOP, client_id: 'kiosk', grant_types: [TICKET] };
const BANK = { ...SHOP, client_id: 'bank', requireSecondFactor: true };
let [user, wasNeeded] = [];
const server = await embed(
  (app, oauth) => {
    const router = new Router();
    // It notes the demand and ignores it.
    function careless(ctx, next) {
      const request = ctx.state.authorizationRequest;
      wasNeeded = request.needsSecondFactor(user);
      request.setUser(user);
      request.setAuthorizationApproved(true);
      return next();
    }
    router.all(
      '/oauth2/authorize',
      oauth.session(),
      oauth.validateAuthorization(),
      careless,
      oauth.authorizationHandler(),
    );
    router.post('/oauth2/token', oauth.tokenHandler());
    router.get('/check', async (ctx) => {
      ctx.body = await oauth.signIn(ctx, user.email, user.password);
    });
    app.use(router.routes()).use(oauth.routes());
  },
  {
    clients: [...SETTINGS.clients, KIOSK, BANK],
    secondFactor: { roles: ['admin'] },
    grants: { [TICKET]: () => ({ user }) },
  },
);

test.each([
  ['a role', OWNER, SHOP, {}],
  ['the client', MEMBER, BANK, {}],
  ['acr_values', MEMBER, SHOP, { acr_values: 'mfa' }],
])("an app's step is told what %s demands, and gets no code without it", async (_, who, client, params) => {
  const authorize = async () => (await createAgent().send(server.authorizeUrl(client, params))).answer;
  for (const amr of [undefined, ['pwd']]) {
    user = { ...who, amr };
    expect([(await authorize()).error, wasNeeded]).toEqual(['unmet_authentication_requirements', true]);
  }
  user = { ...who, amr: ['pwd', 'sms', 'mfa'] };
  const { id_token } = (await server.redeem(client, (await authorize()).code)).body;
  expect([decodeJwt(id_token).acr, wasNeeded]).toEqual(['mfa', false]);
});

test("an app's own grant has to vouch for the second factor", async () => {
  const ask = async () => (await server.post('/oauth2/token', KIOSK, { grant_type: TICKET })).body;
  user = OWNER;
  expect((await ask()).error_description).toContain('second factor');
  user = { ...OWNER, amr: ['mfa'] };
  expect(decodeJwt((await ask()).access_token).acr).toBe('mfa');
});

test('signIn() says whether the password is enough, and only then reports success', async () => {
  const successes = [];
  server.oauth.on('signIn.succeeded', (event) => successes.push(event));
  user = OWNER;
  expect((await server.request('/check')).body.needsSecondFactor).toBe(true);
  user = MEMBER;
  expect((await server.request('/check')).body.needsSecondFactor).toBe(false);
  expect(successes).toMatchObject([{ userId: MEMBER.id, amr: ['pwd'] }]);
});

test('an app with its own login page serves no page of factors', async () => {
  for (const path of ['/oauth2/second-factor', '/oauth2/second-factor/setup', '/account/security/authenticator-app'])
    expect((await server.request(path)).status).toBe(404);
});
