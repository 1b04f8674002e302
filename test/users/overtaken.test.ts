// A request that has passed its checks is held up while the account is recovered. It must get nothing afterwards.
import Router from '@koa/router';
import { expect, test } from 'vitest';
import { atAccount } from '../support/account.js';
import { createAgent } from '../support/agent.js';
import { FIRST_PARTY, MEMBER, OWNER } from '../support/fixtures.js';
import { NEW_PASSWORD } from '../support/mail.js';
import { embed } from '../support/server.js';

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
  { hooks: { refuse: ({ type }) => pauseAt(type) } },
);

test('a sign-in whose password was changed after it had been checked does not succeed', async () => {
  const owner = await atAccount(server, OWNER);
  meanwhile.signIn = () => owner.post('/password', { current: OWNER.password, password: NEW_PASSWORD });
  const thief = createAgent();
  const page = await thief.signIn(await thief.visit(server.url('/account')), OWNER);
  expect(page.text).toContain('is not right');
  expect((await thief.visit(server.url('/account'))).url.pathname).toBe('/oauth2/login');
});

test('an authorization whose session was ended after the login step gets no code', async () => {
  const [member, thief] = [await atAccount(server, MEMBER), await atAccount(server, MEMBER)];
  meanwhile.authorize = () => member.post('/sessions', { others: '' });
  const { answer } = await thief.agent.visit(server.authorizeUrl(FIRST_PARTY));
  expect(answer).toMatchObject({ error: 'access_denied', error_description: 'the user has been signed out' });
});
