// bcrypt checks only the first 72 bytes, so what matches such a hash need not be the password.
import { expect, test } from 'vitest';
import { phpHash } from '../../features/api-keys/foreign-keys.js';
import { pieces } from '../../features/import-export/files.js';
import { atAccount } from '../../support/account.js';
import { serve } from '../../support/server.js';

const server = await serve();
const importing = (name, row) => server.perform(name, {}, { read: () => pieces(JSON.stringify(row)) });
const CHECKED = 'é'.repeat(36);
const RIGHT = `${CHECKED} and the right end`;

test.each([
  ['a typo past byte 72', `${CHECKED} and the wrong end`],
  ['only the first 72 bytes', CHECKED],
])('the right password still works after a sign-in with %s', async (_name, typed) => {
  const email = `${typed.length}@example.com`;
  await importing('users import', { email, password_hash: phpHash(RIGHT) });
  await atAccount(server, { email, password: typed });
  expect(await (await atAccount(server, { email, password: RIGHT })).isSignedIn()).toBe(true);
});

test("so does a client's right secret", async () => {
  const [client_id, head] = ['imported', 'x'.repeat(72)];
  const secrets = [{ hash: phpHash(`${head}right`) }];
  await importing('clients import', {
    client_id,
    grant_types: ['client_credentials'],
    scope: 'invoices:read',
    secrets,
  });
  await server.clientCredentials({ client_id, client_secret: `${head}wrong` });
  expect((await server.clientCredentials({ client_id, client_secret: `${head}right` })).status).toBe(200);
  expect((await server.clientCredentials({ client_id, client_secret: 'x'.repeat(71) })).status).toBe(401);
});
