import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { serviceToken } from '../support/api.js';
import { API, INTROSPECTOR, REPORTS, SHOP, SPA, WORKER } from '../support/fixtures.js';
import { basic } from '../support/protocol.js';
import { serve } from '../support/server.js';

const server = await serve();
const feed = (form, client = INTROSPECTOR) => server.post('/oauth2/revocations', client, form);

async function revokeNew(resource) {
  const token = await serviceToken(server, WORKER, { resource });
  await server.revoke(WORKER, token);
  return decodeJwt(token);
}

test("it gives what was revoked since the cursor, and nothing of another resource's", async () => {
  await revokeNew();
  const { cursor } = (await feed({ resource: `${API}/` })).body;
  const { jti, exp } = await revokeNew();
  await revokeNew(REPORTS);
  const { access_token } = await server.tokens(SHOP);
  await server.revoke(SHOP, access_token);

  const { headers, body } = await feed({ cursor });
  expect(headers.get('cache-control')).toBe('no-store');
  const [grant, ...others] = body.revoked.toSorted((a, b) => a.type.localeCompare(b.type));
  expect(others).toEqual([{ type: 'token', id: jti, exp }]);
  expect(grant).toMatchObject({ type: 'grant', id: decodeJwt(access_token).grant_id });
  expect(grant.exp).toBeGreaterThanOrEqual(decodeJwt(access_token).exp);
  expect((await feed({ cursor: body.cursor })).body).toMatchObject({ revoked: [], disabled_clients: [] });
});

test('a cursor that it cannot place gets everything', async () => {
  const { jti } = await revokeNew();
  const huge = '9'.repeat(20);
  const [life, present] = (await feed()).body.cursor.split('.');
  const snapshots = ['0:0:', '9:3:', '3:9:8,4', '3:9:,', '99999999999:99999999999:', `${huge}:${huge}:`];
  for (const cursor of [
    '',
    'x',
    "'; --",
    present,
    `00000000.${present}`,
    ...snapshots.map((each) => `${life}.${each}`),
  ]) {
    expect((await feed({ cursor })).body.revoked, cursor).toContainEqual(expect.objectContaining({ id: jti }));
  }
});

test('discovery names it, and it answers GET too', async () => {
  const { body } = await server.request('/.well-known/openid-configuration');
  const response = await fetch(body.revocation_feed_endpoint, { headers: { authorization: basic(INTROSPECTOR) } });
  expect(Object.keys(await response.json()).sort()).toEqual([
    'cursor',
    'disabled_clients',
    'replaced_clients',
    'revoked',
  ]);
});

test("only a resource's introspectors may read it", async () => {
  for (const client of [null, SPA, { ...INTROSPECTOR, client_secret: 'wrong' }, { ...SPA, client_secret: 'any' }]) {
    expect(await feed({}, client)).toMatchObject({ status: 401, body: { error: 'invalid_client' } });
  }
  for (const answer of [await feed({}, SHOP), await feed({ resource: REPORTS }), await feed({ resource: 'none' })]) {
    expect(answer).toMatchObject({ status: 403, body: { error: 'unauthorized_client' } });
  }
});
