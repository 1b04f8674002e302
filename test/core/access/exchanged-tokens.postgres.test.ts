import { expect, test } from 'vitest';
import { bearer } from '../../../src/guard/index.js';
import { newUser } from '../../support/account.js';
import { apiOf, guardedBy, oneSecond } from '../../support/api.js';
import { connectionTo } from '../../support/connections.js';
import { API, INTROSPECTOR, SHOP } from '../../support/fixtures.js';
import { untilBlocked } from '../../support/locks.js';
import { INVOICING } from '../../support/organizations.js';
import { serve } from '../../support/server.js';

const EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
const RELAY = {
  client_id: 'relay',
  client_secret: 'relay-secret-for-tests',
  grant_types: [EXCHANGE],
  scope: 'invoices:write',
};
const ACME_RELAY = { ...RELAY, client_id: 'acme-relay', allowedOrganizations: ['acme'] };
const introspectors = [INTROSPECTOR, RELAY, ACME_RELAY].map(({ client_id }) => client_id);
const BILLING = { ...INVOICING, organization: undefined, introspectors };
const ARCHIVE = { ...BILLING, id: 'https://archive.example', default: false };
const server = await serve({
  resources: [BILLING, ARCHIVE],
  clients: [{ ...SHOP, scope: 'invoices:write' }, RELAY, ACME_RELAY, INTROSPECTOR],
});
const WRITE = { scope: 'invoices:write' };
const REVOKED = '401 token_revoked';

async function exchange(client, { access_token: subject_token }, resource = API) {
  const subject_token_type = 'urn:ietf:params:oauth:token-type:access_token';
  return (
    await server.post('/oauth2/token', client, { grant_type: EXCHANGE, subject_token, subject_token_type, resource })
  ).body;
}

test('an exchange for another resource gives no token while its user is losing a role', async () => {
  const user = await newUser(server, { roles: ['editor'] });
  const tokens = await server.tokens(SHOP, WRITE, { user });
  const demotion = await connectionTo(server.settings.database);
  await demotion.query('begin');
  await demotion.query("update grantry.users set roles = '{}' where id = $1", [user.id]);
  const exchanged = exchange(RELAY, tokens, ARCHIVE.id);
  await untilBlocked(server.settings.database, 1);
  await demotion.query('commit');
  await demotion.end();
  const { access_token, error } = await exchanged;
  const api = await guardedBy(bearer(apiOf(server, { audience: ARCHIVE.id })));
  await oneSecond();
  expect(error ?? (await api.outcome(access_token))).toBe('invalid_request');
});

await server.perform('organizations create', { id: 'acme', name: 'Acme' });
const api = await guardedBy(bearer(apiOf(server)));

async function member() {
  const user = await newUser(server, { roles: ['editor'] });
  const membership = { organization: 'acme', user: user.id };
  await server.perform('members add', membership);
  return { user, leave: () => server.perform('members remove', membership) };
}

test('a token that was exchanged by a client for members ends with the membership', async () => {
  const { user, leave } = await member();
  const { access_token } = await exchange(ACME_RELAY, await server.tokens(SHOP, WRITE, { user }));
  expect(await api.outcome(access_token)).toBe('ok');
  await leave();
  await oneSecond();
  expect([await api.outcome(access_token), await server.introspect(INTROSPECTOR, access_token)]).toEqual([
    REVOKED,
    { active: false },
  ]);
});

test('a token ends with the membership, though its client was limited to members after the grant', async () => {
  const { user, leave } = await member();
  const { redirect_uris, grant_types } = SHOP;
  const client = await server.perform('clients create', { client_id: 'late', redirect_uris, grant_types, ...WRITE });
  const first = await server.tokens(client, WRITE, { user });
  await server.perform('clients update', { client_id: 'late', allowedOrganizations: ['acme'] });
  const { access_token } = (await server.refresh(client, first.refresh_token)).body;
  expect(await api.outcome(access_token)).toBe('ok');
  await leave();
  await oneSecond();
  expect(await api.outcome(access_token)).toBe(REVOKED);
});
