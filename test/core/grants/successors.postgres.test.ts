import { expect, test } from 'vitest';
import { emptyDatabase } from '../../support/database.js';
import { SECRET, SHOP } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

test('while the secret rotates, a retry at an instance that signs with the other gets the same successor', async () => {
  const NEW = 'Wm7c2Ty9Qe4Ua1Is6Od3Pf8Gh5Jk0LzX-for-tests';
  const shared = { ...(await emptyDatabase()), tokens: { refreshGrace: '5m' } };
  const before = await serve({ ...shared, secret: [SECRET, NEW] });
  const after = await serve({ ...shared, secret: [NEW, SECRET] });
  let { refresh_token } = await before.tokens();
  for (const [first, second] of [
    [before, after],
    [after, before],
  ]) {
    const [answer, retry] = [await first.refresh(SHOP, refresh_token), await second.refresh(SHOP, refresh_token)];
    expect([answer.status, retry.body.refresh_token]).toEqual([200, answer.body.refresh_token]);
    refresh_token = answer.body.refresh_token;
  }
});
