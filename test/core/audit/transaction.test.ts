// Each security change is made to fail at each of the tables that it writes. It must then leave no trace but a failed
// entry in the audit log, and the same request must succeed whole once the table is back.
import { describe, expect, test } from 'vitest';
import { atAccount, newUser } from '../../support/account.js';
import { createAgent } from '../../support/agent.js';
import { SETTINGS, SHOP } from '../../support/fixtures.js';
import { logoutListener } from '../../support/logouts.js';
import { askForLink, choosePassword, NEW_PASSWORD, serveWithMail, untilSent } from '../../support/mail.js';

const listener = await logoutListener();
const WIKI = { ...SHOP, client_id: 'wiki', trusted: true, backchannel_logout_uri: listener.uri };
const { server, smtp } = await serveWithMail({ clients: [...SETTINGS.clients, WIKI] });
await server.sql(`create function grantry.fail() returns trigger language plpgsql as $$
  begin raise 'out of order' using errcode = 'lock_not_available'; end $$`);

const WRITES = {
  grants: 'update on grantry.grants for each row',
  logouts: "insert on grantry.jobs for each row when (new.kind = 'core.logout')",
  mail: "insert on grantry.jobs for each row when (new.kind = 'mail.send')",
  audit_log: "insert or update on grantry.audit_log for each row when (new.outcome = 'done')",
};

async function whileBroken(table, work) {
  await server.sql(`create trigger fail before ${WRITES[table]} execute function grantry.fail()`);
  await work().catch(() => {});
  await server.sql(`drop trigger fail on ${/grantry\.\w+/.exec(WRITES[table])}`);
}

async function stateOf({ id }) {
  const [state] = await server.sql(
    `select password_hash, active,
       array(select id from grantry.sign_ins where subject = $1 order by id) as sessions,
       (select count(*)::int from grantry.grants where subject = $1 and revoked_at is null) as grants,
       (select count(*)::int from grantry.consents where subject = $1) as consents,
       (select count(*)::int from grantry.logout_notices where subject = $1) as untold,
       array(select coalesce(details ->> 'change', action) from grantry.audit_log
         where subject = $1 and outcome = 'done' order by id) as logged
     from (select $1::text as id) as asked left join grantry.users using (id)`,
    [id],
  );
  return state;
}

const operation =
  (name, more) =>
  ({ user }) =>
    server.perform(name, { user: user.id, ...more });
const ALL = ['grants', 'logouts', 'audit_log'];

/** By what the audit log calls it: the tables that it writes, and how it is asked for. */
const CHANGES = {
  password_changed: [
    [...ALL, 'mail'],
    ({ here, user }) => here.post('/password', { current: user.password, password: NEW_PASSWORD }),
  ],
  password_reset: [[...ALL, 'mail'], ({ link }) => choosePassword(link)],
  session_ended: [ALL, ({ here }) => here.post('/sessions', { others: '' })],
  deleted: [[...ALL, 'mail'], ({ here, user }) => here.post('/data', { confirmation: user.email })],
  'token.revoked': [ALL, async ({ there: { agent } }) => agent.submit(await agent.visit(server.url('/oauth2/logout')))],
  'consent.withdrawn': [['grants', 'audit_log'], ({ here }) => here.post('/apps', { client_id: SHOP.client_id })],
  'users set-password': [[...ALL, 'mail'], operation('users set-password', { password: NEW_PASSWORD })],
  'users reset-factors': [ALL, operation('users reset-factors')],
  'users sign-out': [ALL, operation('users sign-out')],
  'users disable': [ALL, operation('users disable')],
  'users delete': [ALL, operation('users delete')],
  'consents revoke': [['grants', 'audit_log'], operation('consents revoke', { client_id: SHOP.client_id })],
  'sessions revoke': [ALL, ({ session }) => server.perform('sessions revoke', { id: session.id })],
};

test.each(Object.keys(CHANGES))('%s happens whole or not at all', async (name) => {
  const [tables, ask] = CHANGES[name];
  const user = await newUser(server, { emailVerified: true });
  const [here, there] = [await atAccount(server, user), await atAccount(server, user)];
  for (const client of [WIKI, SHOP]) await there.tokens(client);
  const [session] = (await server.perform('sessions list', { user: user.id })).items;
  const link =
    name === 'password_reset' &&
    (await askForLink(server, 'reset-password', user.email).then(() => smtp.next(user.email))).link;
  const given = { user, here, there, session, link };
  await server.perform('audit list', {});
  const before = await stateOf(user);

  for (const table of tables) {
    await whileBroken(table, () => ask(given));
    await server.perform('audit list', {});
    expect(await stateOf(user), `while ${table} fails`).toEqual(before);
  }
  expect(await listener.heard(server)).toEqual([]);

  await ask(given);
  const after = await stateOf(user);
  expect(after.logged).toContain(name);
  expect(after.grants).toBeLessThan(before.grants);
  expect(await listener.heard(server)).toEqual(tables.includes('logouts') ? [user.id] : []);
  await untilSent(server);
  const notices = smtp.inbox.filter((mail) => mail.recipients.includes(user.email) && !mail.link);
  expect(notices).toHaveLength(tables.includes('mail') ? 1 : 0);
});

describe('the audit log', () => {
  const logged = async (action, user) =>
    server.sql('select outcome from grantry.audit_log where action = $1 and subject = $2', [action, user.id]);

  test('has a sign-in, a consent and a revocation by the time that each is answered', async () => {
    const user = await newUser(server);
    const agent = createAgent();
    const consent = await agent.signIn(await agent.visit(server.authorizeUrl(SHOP)), user);
    expect(await logged('signIn.succeeded', user)).toEqual([{ outcome: 'done' }]);
    const { answer } = await agent.submit(consent, { decision: 'allow' });
    expect(await logged('consent.given', user)).toEqual([{ outcome: 'done' }]);
    await server.revoke(SHOP, (await server.redeem(SHOP, answer.code)).body.refresh_token);
    expect(await logged('token.revoked', user)).toEqual([{ outcome: 'done' }]);
  });

  test.each([
    ['clients create', { grant_types: [] }, 'clients'],
    ['resources create', { id: 'https://stored.example', scopes: { stored: 'Stored' } }, 'resources'],
    ['api-keys create', { user: 'owner', scopes: 'invoices:read' }, 'api_keys'],
    ['keys rotate', {}, 'signing_keys'],
  ])(
    'says that %s failed where its entry could not be completed, and nothing is changed',
    async (name, input, table) => {
      const rows = () => server.sql(`select * from grantry.${table} order by 1`);
      const before = await rows();
      await whileBroken('audit_log', () => server.perform(name, input));
      expect(await rows()).toEqual(before);
      expect((await server.perform('audit list', { search: name })).items).toMatchObject([{ outcome: 'failed' }]);
    },
  );
});
