import { decodeJwt } from 'jose';
import { expect, test, vi } from 'vitest';
import { bearer } from '../../../src/guard/index.js';
import { createAgent } from '../../support/agent.js';
import { apiOf, guardedBy } from '../../support/api.js';
import { INTROSPECTOR, SHOP } from '../../support/fixtures.js';
import { embed } from '../../support/server.js';

const table = new Map();
let isDown = false;
let failsFor;
let findActive;
const userSource = {
  find: async (id) => (isDown || id === failsFor ? Promise.reject(new Error('the directory is down')) : table.get(id)),
  findActive: async (ids) => findActive?.(ids) ?? [],
  checkPassword: async (identity, password) =>
    [...table.values()].find((user) => user.email === identity && user.password === password),
};
const server = await embed((app, oauth) => app.use(oauth.routes()), { userSource, users: [], requireRole: true });

function addUser(id) {
  table.set(id, { id, email: `${id}@example.com`, password: 'a password', roles: ['reader'] });
  return table.get(id);
}

test('each token has the roles that the source gives at that time', async () => {
  const user = addUser('promoted');
  const first = await server.tokens(SHOP, {}, { user });
  user.roles = ['reader', 'editor'];
  const second = (await server.refresh(SHOP, first.refresh_token)).body;
  expect([first, second].map(({ access_token }) => decodeJwt(access_token).roles)).toEqual([['reader'], user.roles]);
});

test.each([
  ['drops', (user) => table.delete(user.id)],
  ['disables', (user) => Object.assign(user, { active: false })],
  ['marks with a null', (user) => Object.assign(user, { active: null })],
])('a user whom the source %s gets no more tokens, by any way', async (name, end) => {
  const user = addUser(name.replaceAll(' ', '-'));
  const agent = createAgent();
  const tokens = await server.tokens(SHOP, {}, { user, agent });
  const code = await server.code(SHOP, {}, { user, agent });
  end(user);
  expect((await server.redeem(SHOP, code)).body.error).toBe('invalid_grant');
  expect((await server.refresh(SHOP, tokens.refresh_token)).body.error).toBe('invalid_grant');
  expect((await server.userinfo(tokens.access_token)).status).toBe(401);
  expect(await server.introspect(SHOP, tokens.access_token)).toEqual({ active: false });
  expect((await agent.send(server.authorizeUrl(SHOP, { prompt: 'none' }))).answer.error).toBe('login_required');
});

test('a source that is down is no reason to throw a token away', async () => {
  const tokens = await server.tokens(SHOP, {}, { user: addUser('patient') });
  isDown = true;
  const answers = [await server.refresh(SHOP, tokens.refresh_token), await server.userinfo(tokens.access_token)];
  isDown = false;
  for (const { status, body } of answers) expect([status, body.error]).toEqual([503, 'temporarily_unavailable']);
  expect((await server.refresh(SHOP, tokens.refresh_token)).status).toBe(200);
});

test("a later holder of a dropped user's id gets nothing of theirs", async () => {
  const tokens = await server.tokens(SHOP, {}, { user: addUser('reused') });
  const { key } = await server.oauth.apiKeys.create('reused', { scopes: 'invoices:read' });
  table.delete('reused');
  const outcomes = async () => [
    (await server.refresh(SHOP, tokens.refresh_token)).status,
    await server.introspect(INTROSPECTOR, key),
  ];
  expect(await outcomes()).toEqual([400, { active: false }]);
  addUser('reused');
  expect(await outcomes()).toEqual([400, { active: false }]);
});

test('with requireRole, a user who loses their last role gets no more tokens', async () => {
  const [user, agent] = [addUser('demoted'), createAgent()];
  const tokens = await server.tokens(SHOP, {}, { user, agent });
  user.roles = [];
  expect((await server.refresh(SHOP, tokens.refresh_token)).status).toBe(400);
  expect((await agent.send(server.authorizeUrl())).answer.error).toBe('access_denied');
});

test("revokeUser ends one user's grants, consents and sign-ins", async () => {
  const agent = createAgent();
  const leaving = await server.tokens(SHOP, {}, { user: addUser('leaving'), agent });
  const staying = await server.tokens(SHOP, {}, { user: addUser('staying') });
  await expect(server.oauth.revokeUser(undefined)).rejects.toThrow("user's id");
  await server.oauth.revokeUser('leaving');
  expect((await server.refresh(SHOP, leaving.refresh_token)).status).toBe(400);
  expect(await server.oauth.consents.list('leaving')).toEqual([]);
  expect((await agent.send(server.authorizeUrl(SHOP, { prompt: 'none' }))).answer.error).toBe('login_required');
  expect((await server.refresh(SHOP, staying.refresh_token)).status).toBe(200);
});

test.each([
  ['fails', () => Promise.reject(new Error('one row is odd'))],
  ['answers with rows', async (ids) => ids.map((id) => ({ id }))],
])(
  'where findActive %s and find fails for one user, guards still hear of exactly those who are gone',
  async (name, answer) => {
    const users = ['odd', 'gone', 'kept'].map((each) => addUser(`${each}-${name.length}`));
    const tokens = [];
    for (const user of users) tokens.push((await server.tokens(SHOP, {}, { user })).access_token);
    const api = await guardedBy(bearer(apiOf(server)));
    [findActive, failsFor] = [answer, users[0].id];
    table.delete(users[1].id);
    await vi.waitFor(async () => expect(await api.outcome(tokens[1])).toBe('401 token_revoked'), 20_000);
    expect([await api.outcome(tokens[0]), await api.outcome(tokens[2])]).toEqual(['ok', 'ok']);
  },
);
