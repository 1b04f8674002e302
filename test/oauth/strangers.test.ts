// What someone without an account can make the server store or fetch has a limit.
import { expect, test } from 'vitest';
import { SPA } from '../support/fixtures.js';
import { clientKey } from '../support/proofs.js';
import { AGENT, manage, REGISTRATION, registered } from '../support/registration.js';
import { listen, serve } from '../support/server.js';

const key = await clientKey();
const SIGNING = { token_endpoint_auth_method: 'private_key_jwt', jwks: key.jwks };
const start = (throttle) => serve({ throttle, registration: { ...REGISTRATION, privateNetworks: ['127.0.0.1'] } });
const proofsAt = async (server) => (await server.sql('select from grantry.used_proofs')).length;
const introspect = async (server, { client_id }) =>
  server.post('/oauth2/introspect', undefined, { token: 'any', ...(await key.assertion(client_id, server.issuer)) });

async function statusesOf(count, send) {
  const statuses = [];
  while (statuses.length < count) statuses.push((await send()).status);
  return statuses;
}

test("the DPoP proofs of a public client's pushes are limited, also where the push is refused", async () => {
  const server = await start({ pendingAuthorizations: 3 });
  const push = async () => server.push(SPA, { scope: 'unknown' }, await key.dpop(server.url('/oauth2/par')));
  expect(await statusesOf(5, push)).toEqual([400, 400, 400, 429, 429]);
  expect(await proofsAt(server)).toBe(3);
});

test('the assertions of a self-registered client are limited until a user has authorized it', async () => {
  const server = await start({ pendingAuthorizations: 3 });
  const [unused, used] = [await registered(server, SIGNING), await registered(server, SIGNING)];
  await server.code(used);
  expect(await statusesOf(4, () => introspect(server, unused))).toEqual([200, 200, 429, 429]);
  expect(await proofsAt(server)).toBe(2);
  expect((await introspect(server, used)).status).toBe(200);
});

test('updates of an open registration count as registrations', async () => {
  const client = await registered(await start({ registrations: 3 }));
  const update = () => manage(client, 'PUT', { ...AGENT, client_id: client.client_id });
  expect(await statusesOf(3, update)).toEqual([200, 200, 429]);
  expect((await manage(client, 'DELETE')).status).toBe(204);
});

test.each([
  ['is missing', (response) => response.writeHead(404).end()],
  ['holds no keys', (response) => response.end('<html>')],
  ['hangs up', (response) => response.destroy()],
])('a jwks_uri that %s is not fetched again for each assertion', async (_name, answer) => {
  let fetches = 0;
  const { origin } = await listen((_request, response) => answer(response, fetches++));
  const server = await start();
  const client = await registered(server, { ...SIGNING, jwks: undefined, jwks_uri: `${origin}/keys` });
  expect(await statusesOf(10, () => introspect(server, client))).toEqual(Array(10).fill(401));
  // On a slow machine the pause between two fetches can pass.
  expect([1, 2, 3]).toContain(fetches);
});
