import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { API } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';
import { exported, pieces, refusalOf } from './files.js';
import { OLD_PASSWORD, SECRET, TABLES } from './mezzio-tables.js';

const BARE = { clients: [], users: [], resources: [] };
const ZOE = { email: 'zoe', password: OLD_PASSWORD };

const move = (server, input = {}, changes = {}) =>
  server.perform('import mezzio', input, { read: (table) => pieces({ ...TABLES, ...changes }[table]) });

/** With Basic credentials that are not form-encoded. */
const token = (server, id, form, secret = SECRET) =>
  server.post('/oauth2/token', undefined, form, {
    authorization: `Basic ${Buffer.from(`${id}:${secret}`).toString('base64')}`,
  });

const stateOf = async (server) => [
  await exported(server, 'users'),
  await exported(server, 'clients'),
  await server.sql('select definition from grantry.resources'),
];

describe('after an import', async () => {
  const server = await serve(BARE);
  const result = await move(server, { implicit: ['widget'] });
  const forItself = { grant_type: 'client_credentials', scope: 'orders' };

  test('a client gets a token with its old secret, and not with that of a later namesake', async () => {
    const { body } = await token(server, 'web', forItself);
    expect(decodeJwt(body.access_token)).toMatchObject({ client_id: 'web', scope: 'orders', aud: result.resource });
    expect((await token(server, 'web', forItself, OLD_PASSWORD)).status).toBe(401);
  });

  test.each(['zoe', 'bob'])(
    'the password grant gives %s tokens that refresh, with the username as sub',
    async (username) => {
      const form = { grant_type: 'password', username, password: OLD_PASSWORD, scope: 'orders' };
      const { access_token, refresh_token } = (await token(server, 'app', form)).body;
      expect(decodeJwt(access_token)).toMatchObject({ sub: username, scope: 'orders' });
      expect((await token(server, 'app', { grant_type: 'refresh_token', refresh_token })).status).toBe(200);
      expect((await token(server, 'web', form)).body.error).toBe('unauthorized_client');
    },
  );

  test('the code flow works without PKCE, at each whole redirect URI', async () => {
    for (const redirect_uri of ['https://web.example/cb', 'https://web.example/two']) {
      const params = { scope: 'orders email', code_challenge: undefined, code_challenge_method: undefined };
      const code = await server.code({ client_id: 'web', redirect_uris: [redirect_uri] }, params, { user: ZOE });
      const { body } = await token(server, 'web', { grant_type: 'authorization_code', code, redirect_uri });
      expect(decodeJwt(body.access_token).sub).toBe('zoe');
    }
  });

  test('each client has the grants that it had, and implicit only if named', async () => {
    const clients = await exported(server, 'clients');
    expect(Object.fromEntries(clients.map((client) => [client.client_id, client.grant_types.join(' ')]))).toEqual({
      web: 'authorization_code refresh_token client_credentials',
      app: 'password refresh_token client_credentials',
      personal: 'client_credentials',
      gone: 'client_credentials',
      widget: 'authorization_code implicit refresh_token',
    });
    const widget = { client_id: 'widget', redirect_uris: ['https://widget.example/cb'] };
    const params = {
      response_type: 'token',
      scope: 'orders',
      code_challenge: undefined,
      code_challenge_method: undefined,
    };
    expect((await createAgent().complete(server.authorizeUrl(widget, params), ZOE)).location.hash).toContain(
      'access_token=',
    );
  });

  test('a revoked client is off, and has its secret when it is switched on', async () => {
    expect((await token(server, 'gone', forItself)).status).toBe(401);
    await server.perform('clients enable', { client_id: 'gone' });
    expect((await token(server, 'gone', forItself)).status).toBe(200);
  });

  test('names become claims', async () => {
    expect(await server.perform('users show', { user: 'zoe' })).toMatchObject({
      name: 'Zoë Ng',
      details: { given_name: 'Zoë', family_name: 'Ng' },
    });
  });

  test.each([
    'Line 4: The scope "all access" was left out',
    'Line 5: The scope "grantry:write" was left out',
    'Line 2: A second client web was left out',
    'web lost the redirect URI /redirect',
    'web has a secret but was not marked confidential',
    'personal was a personal access client',
    'gone was marked revoked',
    'gone has no usable redirect URI',
    'widget has no secret',
    'Line 8: The client "My App" was left out',
    'user_id was left out',
    'may leave out PKCE',
    'users authorize once more',
  ])('the report says: %s', (words) => {
    expect(result.notes.join('\n')).toContain(words);
  });

  test('a second run changes nothing', async () => {
    const before = await stateOf(server);
    const again = await move(server);
    expect(
      [result, again].map(({ users, clients, scopes }) => [users, clients, scopes].map(({ imported }) => imported)),
    ).toEqual([
      [2, 5, 1],
      [0, 0, 0],
    ]);
    expect(await stateOf(server)).toEqual(before);
  });
});

test('a dry run, or a fault in any table, leaves nothing behind', async () => {
  const server = await serve(BARE);
  expect(await move(server, { dryRun: true })).toMatchObject({ users: { imported: 2 }, clients: { imported: 5 } });
  for (const [changes, cause] of [
    [{ oauth_users: `${TABLES.oauth_users}3,web,,,` }, "oauth_users: Line 4: The user's id is a client's id"],
    [
      { oauth_users: `${TABLES.oauth_users}3,ZOE,,,` },
      'oauth_users: Line 4: The username is also that of the user on line 2',
    ],
    [{ oauth_clients: `${TABLES.oauth_clients}7,,bad,plain,,0,0,0` }, 'oauth_clients: Line 9: secret is plain text'],
    [{ oauth_scopes: 'orders\n' }, 'oauth_scopes: The file has no header'],
  ])
    expect(await refusalOf(move(server, {}, changes))).toContain(cause);
  expect(await refusalOf(move(server, { implicit: ['widgit'] }))).toContain('There is no client widgit');
  expect(await stateOf(server)).toEqual([[], [], []]);
});

test('scopes cannot go to a resource of the settings, and join those of a stored one', async () => {
  const server = await serve();
  expect(await refusalOf(move(server))).toContain(
    `${API} cannot be changed from here. Add these to its scopes in the settings: orders`,
  );
  const resource = 'https://orders.example';
  await server.perform('resources create', { id: resource, scopes: { refunds: 'Refund' } });
  expect((await move(server, { resource })).notes.join()).toContain('is not the default resource');
  expect(Object.keys((await server.perform('resources show', { id: resource })).scopes).sort()).toEqual([
    'orders',
    'refunds',
  ]);
  expect((await token(server, 'web', { grant_type: 'client_credentials', scope: 'orders', resource })).status).toBe(
    200,
  );
});
