import { expect, test } from 'vitest';
import { apiKey, basic, bearer } from '../../src/guard/index.js';
import { apiOf, guardedBy } from '../support/api.js';
import { enrolled } from '../support/factors.js';
import { MEMBER, OWNER } from '../support/fixtures.js';
import { embed, serve } from '../support/server.js';

const userWith = (name, roles) => ({ id: name, email: `${name}@example.com`, password: MEMBER.password, roles });
const [STAFF, BARRED] = [userWith('staff', ['staff']), userWith('barred', ['staff'])];
const mount = (app, oauth) => app.use(oauth.routes());
const server = await embed(mount, {
  users: [OWNER, MEMBER, STAFF, BARRED],
  requireRole: true,
  secondFactor: { roles: ['admin'] },
  hooks: { refuse: ({ user }) => user?.id === BARRED.id && 'Your contract has “ended”.' },
});
const api = await guardedBy([bearer(apiOf(server)), apiKey(apiOf(server)), basic(server.oauth.userSource)]);
const withPassword = ({ email, password }, at = api) => {
  const authorization = `Basic ${Buffer.from(`${email}:${password}`).toString('base64')}`;
  return at.call(undefined, { headers: { authorization } });
};

test.each([
  ['whose role needs a second factor', OWNER, 'needs a second factor'],
  ['who lacks a required role', MEMBER, 'has no role'],
  ['whom the hook refuses', BARRED, 'Your contract has'],
])('basic refuses the right password of a user %s', async (_name, user, reason) => {
  expect(await withPassword(user)).toMatchObject({
    status: 401,
    body: { code: 'password_refused', error_description: expect.stringContaining(reason) },
  });
  expect((await withPassword({ ...user, password: 'wrong' })).body.code).toBe('wrong_credentials');
});

test('basic takes the password of a user to whom no rule applies', async () => {
  expect((await withPassword(STAFF)).body.id).toBe(STAFF.id);
});

test('basic refuses the password of a user who has set up a second factor', async () => {
  const standalone = await serve();
  const { user } = await enrolled(standalone);
  await standalone.stop();
  const { database, dataDir } = standalone.settings;
  const own = await embed(mount, { database, dataDir });
  expect((await withPassword(user, await guardedBy(basic(own.oauth.userSource)))).body.code).toBe('password_refused');
});

test('with requireRole, an API key needs an owner who has a role', async () => {
  async function outcomeFor({ id }) {
    const { key } = await server.oauth.apiKeys.create(id, { scopes: 'invoices:read' });
    return api.outcome(undefined, { headers: { 'x-api-key': key } });
  }
  expect(await outcomeFor(MEMBER)).toBe('401 api_key_inactive');
  expect(await outcomeFor(STAFF)).toBe('ok');
});
