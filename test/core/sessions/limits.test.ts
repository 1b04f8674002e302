import { createSession } from 'koa-session';
import { expect, test, vi } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { OWNER, SHOP } from '../../support/fixtures.js';
import { embed, serve } from '../../support/server.js';

const sessions = { idleTtl: '30m', maxTtl: '1h', bindTo: ['address', 'userAgent'] };
const server = await serve({ sessions, trustedProxies: 1 });
const ended = [];
server.events.on('session.ended', ({ code }) => ended.push(code));

const HOME = { 'x-forwarded-for': '2001:db8:1:1::1', 'user-agent': 'one' };

async function signedIn() {
  const agent = createAgent({ headers: HOME });
  await agent.complete(server.authorizeUrl(), OWNER);
  return async (headers) =>
    'code' in (await agent.send(server.authorizeUrl(SHOP, { prompt: 'none' }), { headers })).answer;
}

const pass = (minutes) =>
  server.sql('update grantry.sessions set created_at = created_at - $1::interval, seen_at = seen_at - $1::interval', [
    `${minutes} minutes`,
  ]);

test('a session that is not used ends as session_idle', async () => {
  const holds = await signedIn();
  await pass(31);
  expect([await holds(), ended.pop()]).toEqual([false, 'session_idle']);
});

test('a session that is used goes on until it ends as session_expired', async () => {
  const holds = await signedIn();
  const states = [];
  for (let step = 0; step < 3; step++) states.push(await pass(25).then(() => holds()));
  expect([states, ended.pop()]).toEqual([[true, true, false], 'session_expired']);
});

test.each([
  [{ 'x-forwarded-for': '2001:db8:1:2::1' }, 'address_mismatch'],
  [{ 'x-forwarded-for': '2001:db8:1:1::1, 192.0.2.1' }, 'address_mismatch'],
  [{ 'user-agent': 'another' }, 'user_agent_mismatch'],
])('a session that turns up with %j ends for good, as %s', async (headers, code) => {
  const holds = await signedIn();
  expect(await holds({ 'x-forwarded-for': '2001:db8:1:1::2' })).toBe(true);
  expect([await holds(headers), ended.pop(), await holds()]).toEqual([false, code, false]);
});

test("these settings are not ignored in silence where the session is the app's", async () => {
  const app = await embed((koa, oauth) => koa.use(createSession({ signed: false }, koa)).use(oauth.session()), {
    sessions,
  });
  expect((await app.request('/')).status).toBe(500);
  expect(app.errors[0].message).toContain("cannot apply to the app's own session");
});

test("a sign-in in the app's own cookie session also ends after maxTtl, and a copy of it at logout", async () => {
  const app = await embed((koa, oauth) => koa.use(createSession({ signed: false }, koa)).use(oauth.routes()), {
    sessions: { maxTtl: 5 },
  });
  const errorOf = async (agent) => (await agent.send(app.authorizeUrl(SHOP, { prompt: 'none' }))).answer.error;
  const [staying, leaving] = [createAgent(), createAgent()];
  for (const agent of [staying, leaving]) await agent.complete(app.authorizeUrl(), OWNER);
  const copy = createAgent({ cookies: new Map(leaving.cookies) });
  await leaving.submit(await leaving.visit(app.url('/oauth2/logout')));
  expect([await errorOf(staying), await errorOf(copy)]).toEqual([undefined, 'login_required']);
  await vi.waitFor(async () => expect(await errorOf(staying)).toBe('login_required'), {
    timeout: 15_000,
    interval: 500,
  });
});
