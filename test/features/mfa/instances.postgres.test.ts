import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { enrolled, totpCode } from '../../support/factors.js';
import { times } from '../../support/protocol.js';
import { serve } from '../../support/server.js';

test('a code that two instances get together lets one browser in', async () => {
  const first = await serve();
  const second = await serve({ ...first.settings, issuer: first.issuer });
  const { user, seed } = await enrolled(first);
  const browsers = await times(6, async (index) => {
    const agent = createAgent({
      reach: (url) => url.replace(`:${first.port}/`, `:${[first, second][index % 2].port}/`),
    });
    return { agent, page: await agent.signIn(await agent.visit(first.url('/account')), user) };
  });
  const code = totpCode(seed, 1);
  const pages = await Promise.all(browsers.map(({ agent, page }) => agent.submit(page, { code })));
  expect(pages.map(({ status }) => status).sort()).toEqual([200, 400, 400, 400, 400, 400]);
});
