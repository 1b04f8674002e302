import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { INTROSPECTOR, MEMBER, OWNER, SHOP } from '../../support/fixtures.js';
import { scratchFolder } from '../../support/lifetime.js';
import { serve } from '../../support/server.js';

const server = await serve({ throttle: { perAccountAndAddress: 3, perAddress: 1000 } });
const { perform } = server;
let made = 0;

async function newUser(more = {}) {
  const given = { email: `user${++made}@example.com`, password: 'plum ladder orbit seven', ...more };
  return { ...given, ...(await perform('users create', given)) };
}

async function signIn(user) {
  const agent = createAgent();
  return (await agent.signIn(await agent.visit(server.url('/oauth2/login')), user)).status;
}

/** A session, a refresh token and an API key, and a function that says which still work. */
async function belongingsOf(user) {
  const agent = createAgent();
  const tokens = await server.tokens(SHOP, {}, { user, agent });
  const { key } = await perform('api-keys create', { user: user.id, scopes: 'invoices:read' });
  return async () => ({
    session: (await agent.visit(server.url('/account'))).url.pathname === '/account',
    token: (await server.introspect(SHOP, tokens.refresh_token)).active,
    key: (await server.introspect(INTROSPECTOR, key)).active,
    consent: (await perform('consents list', { user: user.id })).items.length > 0,
  });
}

test('a new user signs in, and is found by id, email or username', async () => {
  const user = await newUser({ username: 'Newcomer', roles: ['editor'] });
  expect(await signIn(user)).toBe(200);
  for (const name of [user.id, user.email.toUpperCase(), 'newcomer']) {
    expect(await perform('users show', { user: name })).toMatchObject({
      id: user.id,
      roles: ['editor'],
      hasPassword: true,
      locked: false,
    });
  }
});

test.each([
  [{ name: 'Nobody' }, /needs an email or a username/],
  [{ email: 'x@example.com', password: 'password1' }, /most common/],
  [{ email: ' OWNER@example.com' }, /already signs in/],
  [{ username: OWNER.email }, /already signs in/],
  [{ username: 'x', id: OWNER.id }, /exists already/],
  [{ username: 'x', id: SHOP.client_id }, /a client's id/],
  [{ username: 'x', details: { note: 'a\0b' } }, /NUL/],
])('a bad user is refused: %j', async (input, message) => {
  await expect(perform('users create', input)).rejects.toMatchObject({
    name: 'Refusal',
    message: expect.stringMatching(message),
  });
});

test('a new address is not verified unless the edit says so', async () => {
  const { id: user } = await newUser({ emailVerified: true, name: 'Kept' });
  expect(await perform('users update', { user, username: 'added' })).toMatchObject({
    emailVerified: true,
    name: 'Kept',
  });
  expect(await perform('users update', { user, email: 'moved@example.com' })).toMatchObject({ emailVerified: false });
  await expect(perform('users update', { user, email: null, username: null })).rejects.toThrow(/needs an email/);
});

test.each([
  ['users sign-out', {}, { session: false, token: false, key: true, consent: true }],
  [
    'users set-password',
    { password: 'another plum ladder' },
    { session: false, token: false, key: true, consent: true },
  ],
  ['users disable', {}, { session: false, token: false, key: false, consent: true }],
  ['users delete', {}, { session: false, token: false, key: false, consent: false }],
  ['users set-roles', { roles: ['a'] }, { session: true, token: true, key: true, consent: true }],
])('%s ends what it should, and nothing of another user', async (name, input, left) => {
  const user = await newUser();
  const [mine, theirs] = [await belongingsOf(user), await belongingsOf(MEMBER)];
  await perform(name, { user: user.email, ...input });
  expect(await mine()).toEqual(left);
  expect(Object.values(await theirs())).not.toContain(false);
});

test('a user who is switched on again gets their API keys back, but no token or session', async () => {
  const user = await newUser();
  const left = await belongingsOf(user);
  await perform('users disable', { user: user.id });
  await perform('users enable', { user: user.id });
  expect(await left()).toMatchObject({ session: false, token: false, key: true });
  expect(await signIn(user)).toBe(200);
});

test("a later user with a deleted one's id inherits nothing", async () => {
  const user = await newUser({ id: 'reused' });
  const left = await belongingsOf(user);
  await perform('users delete', { user: 'reused' });
  await newUser({ id: 'reused', email: user.email });
  expect(Object.values(await left())).not.toContain(true);
});

test('unlock lets one locked user in again', async () => {
  const [user, other] = [await newUser(), await newUser()];
  for (const each of [user, other]) for (const password of 'abc') await signIn({ ...each, password });
  expect([await signIn(user), (await perform('users show', { user: user.id })).locked]).toEqual([429, true]);
  await perform('users unlock', { user: user.id });
  expect([await signIn(user), await signIn(other)]).toEqual([200, 429]);
});

test('a declared user cannot be deleted, because the next start would bring them back', async () => {
  await expect(perform('users delete', { user: MEMBER.id })).rejects.toThrow(/settings declare this user/);
});

describe('the last admin', () => {
  const REMOVALS = [
    ['users delete', {}],
    ['users disable', {}],
    ['users set-roles', { roles: [] }],
  ];

  test('cannot be removed in any way, even by two who remove each other together', async () => {
    const alone = await serve({ users: [] });
    for (const [name, input] of REMOVALS) {
      await alone.sql('delete from grantry.users');
      for (const username of ['a', 'b']) await alone.perform('users create', { username, roles: ['admin'] });
      const outcomes = await Promise.all(
        ['a', 'b'].map((user) =>
          alone.perform(name, { user, ...input }).then(
            () => 'done',
            ({ code }) => code,
          ),
        ),
      );
      expect(outcomes.sort(), name).toEqual(['done', 'last_admin']);
    }
  });
});

test('with a user source of its own, the server edits no user, but still signs one out', async () => {
  const htpasswd = join(scratchFolder(), 'users');
  writeFileSync(htpasswd, 'someone:{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=\n');
  const other = await serve({ users: [], userSource: { htpasswd } });
  const { refresh_token } = await other.tokens(SHOP, {}, { user: { email: 'someone', password: 'password' } });
  await expect(other.perform('users create', { username: 'x' })).rejects.toThrow(/userSource/);
  await expect(other.perform('users disable', { user: 'someone' })).rejects.toThrow(/userSource/);
  await other.perform('users sign-out', { user: 'someone' });
  expect((await other.refresh(SHOP, refresh_token)).body.error).toBe('invalid_grant');
});
