import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { OWNER } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const server = await serve();

test('a sign-in ends on the page that asked for it, even after a wrong password', async () => {
  const agent = createAgent();
  const wanted = server.url('/admin/clients', { search: 'a&b #/ é' });
  const again = await agent.signIn(await agent.visit(wanted), { ...OWNER, password: 'not the password' });
  const page = await agent.signIn(again, OWNER);
  expect([again.status, page.status, page.url.href]).toEqual([400, 200, wanted]);
});

test('a way back that is not a page of this server is ignored', async () => {
  const others = ['//other.example', '/\\other.example', 'https://other.example', '@other.example', '.other.example'];
  for (const next of [...others, '/\t/other.example', '/a/../..', '/%2E%2e/app', '/a\r\nSet-Cookie: a=b', '/a#b', '']) {
    const agent = createAgent();
    const url = server.url('/oauth2/login', { next });
    const { fields } = agent.formOf(await agent.send(url));
    const { location } = await agent.send(url, {
      form: { ...fields, username: OWNER.email, password: OWNER.password },
    });
    expect(location.href, next).toBe(server.url('/account'));
  }
});
