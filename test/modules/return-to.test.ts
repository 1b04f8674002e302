import { expect, test } from 'vitest';
import { createAgent } from '../support/agent.js';
import { OWNER } from '../support/fixtures.js';
import { serve } from '../support/server.js';

const server = await serve();

test('a sign-in ends on the page that asked for it, even after a wrong password', async () => {
  const agent = createAgent();
  const wanted = server.url('/admin/clients', { search: 'a&b #/ é' });
  const again = await agent.signIn(await agent.visit(wanted), { ...OWNER, password: 'not the password' });
  const page = await agent.signIn(again, OWNER);
  expect([again.status, page.status, page.url.href]).toEqual([400, 200, wanted]);
});

test('a way back that the server did not make is ignored', async () => {
  const made = (await createAgent().send(server.url('/admin'))).location.searchParams.get('return_to');
  const signature = made.split('/')[0];
  const paths = ['/admin/users', '//other.example', '/\\other.example', 'https://other.example', '@other.example'];
  for (const return_to of [...paths, ...paths.map((path) => signature + path), `${made}/../oauth2/logout`, '']) {
    const agent = createAgent();
    const url = server.url('/oauth2/login', { return_to });
    const { fields } = agent.formOf(await agent.send(url));
    const { location } = await agent.send(url, {
      form: { ...fields, username: OWNER.email, password: OWNER.password },
    });
    expect(location.href, return_to).toBe(server.url('/account'));
  }
});
