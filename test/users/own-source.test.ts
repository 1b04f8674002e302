import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { createAgent } from '../support/agent.js';
import { SHOP } from '../support/fixtures.js';
import { embed } from '../support/server.js';

const table = new Map();
let isDown = false;
const userSource = {
  find: async (id) => (isDown ? Promise.reject(new Error('the directory is down')) : table.get(id)),
  checkPassword: async (identity, password) =>
    [...table.values()].find((user) => user.email === identity && user.password === password),
};
const server = await embed((app, oauth) => app.use(oauth.routes()), { userSource, users: [] });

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

test("revokeUser ends one user's grants", async () => {
  const [leaving, staying] = [
    await server.tokens(SHOP, {}, { user: addUser('leaving') }),
    await server.tokens(SHOP, {}, { user: addUser('staying') }),
  ];
  await expect(server.oauth.revokeUser(undefined)).rejects.toThrow("user's id");
  await server.oauth.revokeUser('leaving');
  expect((await server.refresh(SHOP, leaving.refresh_token)).status).toBe(400);
  expect((await server.refresh(SHOP, staying.refresh_token)).status).toBe(200);
});
