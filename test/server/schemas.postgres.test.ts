import { expect, test } from 'vitest';
import { appPool } from '../support/connections.js';
import { emptyDatabase } from '../support/database.js';
import { INTROSPECTOR, OWNER, SHOP } from '../support/fixtures.js';
import { embed } from '../support/server.js';

const pool = appPool({ connectionString: (await emptyDatabase()).database });
const mount = (app, oauth) => app.use(oauth.routes());
const first = await embed(mount, { database: pool });

test('a second issuer in the process is refused the same tables', async () => {
  await expect(embed(mount, { database: pool })).rejects.toThrow('Give this one another schema or database');
});

test('with a schema each, two servers on one pool share nothing', async () => {
  const second = await embed(mount, { database: pool, schema: 'user', secret: 'another secret' });
  const tokens = await second.tokens();
  const { key } = await second.oauth.apiKeys.create(OWNER.id, { scopes: 'invoices:read' });
  expect((await first.refresh(SHOP, tokens.refresh_token)).body.error).toBe('invalid_grant');
  expect(await first.introspect(INTROSPECTOR, key)).toEqual({ active: false });
  await first.oauth.revokeUser(OWNER.id);
  expect((await second.refresh(SHOP, tokens.refresh_token)).status).toBe(200);
});
