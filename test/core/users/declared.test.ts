import { expect, test } from 'vitest';
import { createLogger } from '../../../src/platform/log/logger.js';
import { BUILT_IN_MODULES } from '../../../src/server/features.js';
import { parseSettings } from '../../../src/server/settings.js';
import { openStores } from '../../../src/server/stores.js';
import { atAccount, newUser } from '../../support/account.js';
import { createAgent } from '../../support/agent.js';
import { MEMBER, OWNER, SHOP } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const ANOTHER_PASSWORD = 'quite another declared password';

async function opens(server, path, user) {
  const agent = createAgent();
  const page = await agent.signIn(await agent.visit(server.url(path)), user);
  return page.status === 200 && page.url.pathname === path;
}
const show = (server, { id }) => server.perform('users show', { user: id });

test('a new declared password replaces the old one, and ends what the old one got', async () => {
  const before = await serve();
  const { refresh_token } = await before.tokens();
  const changed = { ...OWNER, password: ANOTHER_PASSWORD };
  const server = await before.restart({ users: [changed, MEMBER] });

  expect(await opens(server, '/account', OWNER)).toBe(false);
  expect(await opens(server, '/account', changed)).toBe(true);
  expect((await server.refresh(SHOP, refresh_token)).body.error).toBe('invalid_grant');
  expect((await server.perform('audit list', { search: 'set-password' })).items).toMatchObject([
    { via: 'settings', userId: OWNER.id, outcome: 'done' },
  ]);
});

test('declared roles take effect, even on the last admin, and sign nobody out', async () => {
  const before = await serve();
  const { refresh_token } = await before.tokens();
  const server = await before.restart({ users: [{ ...OWNER, roles: ['editor'] }, MEMBER] });

  expect(await opens(server, '/admin', OWNER)).toBe(false);
  expect((await show(server, OWNER)).roles).toEqual(['editor']);
  expect((await server.refresh(SHOP, refresh_token)).status).toBe(200);
});

test('a removed user is disabled, and is enabled when the entry comes back', async () => {
  const before = await serve();
  const { refresh_token } = await before.tokens();
  const { agent } = await atAccount(before, OWNER);
  const without = await before.restart({ users: [MEMBER] });

  expect((await agent.visit(without.url('/admin'))).url.pathname).toBe('/oauth2/login');
  expect(await opens(without, '/admin', OWNER)).toBe(false);
  expect((await without.refresh(SHOP, refresh_token)).body.error).toBe('invalid_grant');
  expect((await show(without, OWNER)).active).toBe(false);

  expect(await opens(await without.restart({ users: [OWNER, MEMBER] }), '/admin', OWNER)).toBe(true);
});

test("an admin's decision to enable or disable a user outlasts the settings", async () => {
  const first = await serve();
  await first.perform('users disable', { user: MEMBER.id });
  const second = await first.restart({ users: [] });
  await second.perform('users enable', { user: OWNER.id });
  const third = await second.restart({ users: [] });
  expect((await show(third, OWNER)).active).toBe(true);
  expect((await show(await third.restart({ users: [MEMBER] }), MEMBER)).active).toBe(false);
});

test('what was changed since is kept while the entry says the same about it', async () => {
  const entry = { email: 'declared@example.com', password: 'the declared password', name: 'Declared' };
  const first = await serve({ users: [OWNER, entry] });
  const own = { email: 'moved@example.com', password: 'a password of my own choice' };
  await (await atAccount(first, entry)).post('/password', { current: entry.password, password: own.password });
  const { id } = await first.perform('users update', { user: entry.email, email: own.email, name: 'My own name' });

  const second = await first.restart({ users: [OWNER, { ...entry, roles: ['editor'] }] });
  expect(await opens(second, '/account', own)).toBe(true);
  expect(await show(second, { id })).toMatchObject({ email: own.email, name: 'My own name', roles: ['editor'] });
  expect((await second.perform('users list', {})).items).toHaveLength(2);
  await expect(second.perform('users delete', { user: id })).rejects.toThrow('The settings declare this user');
});

test('an entry with an id can rename its user', async () => {
  const renamed = { ...MEMBER, email: 'renamed@example.com' };
  const server = await (await serve()).restart({ users: [OWNER, renamed] });
  expect((await show(server, MEMBER)).email).toBe(renamed.email);
});

test('an entry for a user who exists already applies to them', async () => {
  const before = await serve();
  const { id, email } = await newUser(before);
  const entry = { email, password: ANOTHER_PASSWORD, roles: ['admin'] };
  const server = await before.restart({ users: [OWNER, entry] });
  expect(await opens(server, '/admin', entry)).toBe(true);
  expect((await server.perform('users show', { user: email })).id).toBe(id);
});

test("an entry cannot give a user's account or id to someone else, and a refused start changes nobody", async () => {
  const first = await serve();
  const stranger = { id: MEMBER.id, email: 'stranger@example.com', password: ANOTHER_PASSWORD };
  await expect(first.restart({ users: [OWNER, stranger] })).rejects.toThrow(/users\[1\].*cannot pass to someone else/);
  const second = await first.restart({ users: [OWNER] });
  await expect(second.restart({ users: [stranger] })).rejects.toThrow(/users\[0\].*cannot pass to someone else/);
  await expect(second.restart({ users: [{ ...OWNER, id: 'new-id' }] })).rejects.toThrow(
    /users\[0\].*id user-1, which cannot change/,
  );

  const third = await second.restart();
  expect((await third.perform('audit list', { user: OWNER.id })).items).toEqual([]);
  await third.perform('users delete', { user: MEMBER.id });
  await expect(third.restart({ users: [OWNER, stranger] })).rejects.toThrow(
    /users\[1\].*another email or username had the id/,
  );
});

test('a command that runs with other settings changes no user and no client', async () => {
  const before = await serve();
  const { refresh_token } = await before.tokens();
  await before.stop();
  const users = [{ ...MEMBER, password: ANOTHER_PASSWORD }];
  const settings = parseSettings({ ...before.settings, resources: [], clients: [], users });
  await (await openStores({ settings, log: createLogger(settings.log) }, BUILT_IN_MODULES)).close();

  const server = await before.restart();
  expect((await server.refresh(SHOP, refresh_token)).status).toBe(200);
  expect(await opens(server, '/account', MEMBER)).toBe(true);
});
