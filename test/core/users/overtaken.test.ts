// A request that has passed its checks is held up while the account is recovered. It must get nothing afterwards.
import Router from '@koa/router';
import { expect, test } from 'vitest';
import { MOBILE, signIn } from '../../features/import-export/files.js';
import { atAccount } from '../../support/account.js';
import { createAgent } from '../../support/agent.js';
import { FIRST_PARTY, MEMBER, OWNER, SETTINGS } from '../../support/fixtures.js';
import { NEW_PASSWORD } from '../../support/mail.js';
import { embed } from '../../support/server.js';
import { scriptedProvider, travellerTo } from '../../support/upstream.js';

const corp = await scriptedProvider();
const meanwhile = {};
async function pauseAt(step) {
  const work = meanwhile[step];
  delete meanwhile[step];
  await work?.();
}

const server = await embed(
  (app, oauth) => {
    const pause = (_ctx, next) => pauseAt('authorize').then(next);
    const chain = [oauth.session(), oauth.validateAuthorization(), oauth.login(), oauth.consent(), pause];
    app.use(new Router().all('/oauth2/authorize', ...chain, oauth.authorizationHandler()).routes()).use(oauth.routes());
  },
  {
    clients: [...SETTINGS.clients, MOBILE],
    providers: [corp.settings],
    hooks: { refuse: ({ type }) => pauseAt(type) },
  },
);

test('a sign-in whose password was changed after it had been checked does not succeed', async () => {
  const owner = await atAccount(server, OWNER);
  meanwhile.signIn = () => owner.post('/password', { current: OWNER.password, password: NEW_PASSWORD });
  const thief = createAgent();
  const page = await thief.signIn(await thief.visit(server.url('/account')), OWNER);
  expect(page.text).toContain('is not right');
  expect((await thief.visit(server.url('/account'))).url.pathname).toBe('/oauth2/login');
});

test('nor does such a password grant', async () => {
  const owner = await atAccount(server, { ...OWNER, password: NEW_PASSWORD });
  meanwhile.signIn = () => owner.post('/password', { current: NEW_PASSWORD, password: OWNER.password });
  expect((await signIn(server, OWNER.email, NEW_PASSWORD)).body.error).toBe('invalid_grant');
});

test('nor does a sign-in through an account that was unlinked after its provider had answered', async () => {
  const [owner, thief] = [travellerTo(corp.settings.issuer), travellerTo(corp.settings.issuer)];
  const security = () => owner.visit(server.url('/account/security'));
  await owner.complete(server.url('/account'), MEMBER);
  await owner.submit(await owner.press(await security()), { decision: 'link' });
  meanwhile.signIn = async () => owner.submit(await security(), {}, { holding: '/providers/unlink' });
  await thief.press(await thief.visit(server.url('/account')));
  expect(meanwhile).toEqual({});
  expect((await thief.visit(server.url('/account'))).url.pathname).toBe('/oauth2/login');
});

test('an authorization whose session was ended after the login step gets no code', async () => {
  const [member, thief] = [await atAccount(server, MEMBER), await atAccount(server, MEMBER)];
  meanwhile.authorize = () => member.post('/sessions', { others: '' });
  const { answer } = await thief.agent.visit(server.authorizeUrl(FIRST_PARTY));
  expect(answer).toMatchObject({ error: 'access_denied', error_description: 'the user has been signed out' });
});
