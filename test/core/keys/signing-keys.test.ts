import { expect, test } from 'vitest';
import { SECRET, SHOP } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const NEW_SECRET = 'Vb7Nc2Xz9Qw4Er6Ty8Ui1Op3As5Df0Gh-the-next-one';
const kids = async (server) => (await server.request('/oauth2/jwks')).body.keys.map(({ kid }) => kid).sort();

test('keys are made at the first start, published without their private parts, and survive a restart', async () => {
  const first = await serve();
  const { keys } = (await first.request('/oauth2/jwks')).body;
  expect(keys.map(({ alg }) => alg).sort()).toEqual(['ES256', 'EdDSA', 'RS256']);
  expect(keys.filter((key) => 'd' in key)).toEqual([]);
  const [before, tokens] = [await kids(first), await first.tokens()];

  const second = await first.restart();
  expect(await kids(second)).toEqual(before);
  expect((await second.userinfo(tokens.access_token)).status).toBe(200);
  expect((await second.refresh(SHOP, tokens.refresh_token)).status).toBe(200);
});

test('a wrong secret stops the start, and listing both rotates it', async () => {
  const first = await serve();
  const before = await kids(first);
  await expect(first.restart({ secret: NEW_SECRET })).rejects.toThrow(/secret does not open the signing keys.*new,old/);
  const both = await first.restart({ secret: `${NEW_SECRET}, ${SECRET}` });
  expect(await kids(await both.restart({ secret: NEW_SECRET }))).toEqual(before);
});

test('without a secret, one is made and kept in the data directory', async () => {
  const first = await serve({ secret: undefined });
  const before = await kids(first);
  expect(await kids(await first.restart())).toEqual(before);
});
