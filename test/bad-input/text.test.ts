// The console, the consent page, mail and CSV have tests of their own for this.
import { expect, test } from 'vitest';
import { createAgent } from '../support/agent.js';
import { grantry, variablesOf } from '../support/command.js';
import { fill } from '../support/console.js';
import { emptyDatabase } from '../support/database.js';
import { EVERYTHING } from '../support/everything.js';
import { addPasskey } from '../support/factors.js';
import { CALLBACK, SETTINGS, SHOP, TV } from '../support/fixtures.js';
import { scratchFolder } from '../support/lifetime.js';
import { askForLink, serveWithMail } from '../support/mail.js';
import { protocolOf } from '../support/protocol.js';
import { serve } from '../support/server.js';
import { MARKUP } from './hostile.js';

const LINES = `\r\nx-mark: 1\u2028\x1b[2J\x9b\u202e${MARKUP}`;

test("every name stays text on each of a user's pages", async () => {
  const server = await serve({
    ...EVERYTHING,
    clients: [...SETTINGS.clients, { ...TV, client_name: MARKUP }],
    providers: [{ ...EVERYTHING.providers[0], name: MARKUP }],
    ...{ branding: { name: 'Plain' }, portal: { enabled: true }, signUp: { enabled: true } },
    account: { apiKeys: { scopes: 'invoices:read' } },
  });
  const { person, client, queryOf } = await fill(server, MARKUP);
  const agent = createAgent({ headers: { 'user-agent': MARKUP } });
  const pages = [await agent.visit(server.authorizeUrl(client, { login_hint: MARKUP }))];
  await agent.complete(server.url('/account'), person);
  await addPasskey(server, agent, { name: MARKUP });
  const app = { client_name: MARKUP, redirect_uris: CALLBACK, grant_types: 'authorization_code', scope: 'openid' };
  await agent.submit(await agent.visit(server.url('/account/developer/new')), { ...app, kind: 'confidential' });
  pages.push(await agent.visit(server.authorizeUrl(client, { prompt: 'consent', ...queryOf('scopes set') })));
  pages.push(await agent.submit(await agent.visit((await server.startDevice(TV)).verification_uri_complete)));

  const listed = server
    .listRoutes()
    .filter(({ methods, path }) => methods.includes('GET') && !/[:*]|^\/admin/.test(path));
  // A set visits what is added to it meanwhile.
  const urls = new Set(listed.map(({ path }) => server.url(path)));
  for (const url of urls) {
    const page = await agent.send(url);
    if (page.headers.get('content-type')?.includes('html')) pages.push(page);
    for (const link of page.links)
      if (new URL(link, url).href.startsWith(server.url('/account'))) urls.add(new URL(link, url).href);
  }
  for (const { url, html } of pages) expect(html, url.pathname).not.toContain('<x-mark');
  const showing = pages
    .filter(({ text }) => text.includes(MARKUP))
    .map(({ url }) => url.pathname)
    .join(' ');
  for (const part of ['login', 'consent', 'security/factors/', 'account/apps', 'api-keys', 'developer/apps/'])
    expect(showing).toContain(part);
});

test("a caller's text adds no header to an answer, and no recipient or header to a mail", async () => {
  const { server, smtp } = await serveWithMail({ signUp: { enabled: true } });
  const agent = createAgent();
  const back = await agent.complete(server.authorizeUrl(SHOP, { state: LINES }), SETTINGS.users[1]);
  expect(back.answer.state).toBe(LINES);
  const refusals = [
    await agent.send(server.authorizeUrl(SHOP, { scope: LINES, state: LINES })),
    await server.post('/oauth2/userinfo', undefined, { access_token: LINES }),
  ];
  for (const { headers } of [back, ...refusals]) expect([...headers].join()).toMatch(/^(?!.*,x-mark,)[ -~]+$/);

  for (const email of [
    'a@example.com\r\nBcc: b@example.com',
    'a,b@example.com',
    '"a"<b@example.com>',
    'a:b@example.com;',
  ]) {
    expect((await askForLink(server, 'sign-up', email)).status).toBe(400);
    await expect(server.perform('users invite', { email })).rejects.toMatchObject({ status: 400 });
  }
  await server.perform('users invite', { email: 'new@example.com', name: MARKUP });
  expect((await smtp.next('new@example.com')).html).not.toContain('<x-mark');
  expect(smtp.inbox.flatMap(({ recipients }) => recipients)).toEqual(['new@example.com']);
});

test.each([
  ['json', /^\{"level":[^\p{Cc}\p{Cf}\p{Zl}]+\}$/u],
  ['text', /^\d\d:\d\d:\d\d [^\p{Cc}\p{Cf}\p{Zl}]+$/u],
])("a caller's text forges no line of the %s log, and steers no terminal", async (format, shape) => {
  const cwd = scratchFolder({ 'config/local.yaml': JSON.stringify({ ...SETTINGS, log: { level: 'debug', format } }) });
  const started = grantry(['serve'], { cwd, env: variablesOf(await emptyDatabase()) });
  const [, issuer] = await started.waitFor(/issuer(?:":"|=)([\w/:.]+)/);
  const server = protocolOf(issuer);
  for (const name of ['client_id', 'redirect_uri', 'scope', 'resource', 'prompt'])
    await createAgent().send(server.authorizeUrl(SHOP, { [name]: `${CALLBACK}${LINES}` }));
  await server.post('/oauth2/token', { client_id: LINES }, { grant_type: LINES });
  await server.request('/last', { headers: { 'x-forwarded-for': '\x9b' } });
  await started.waitFor(/\/last.*status.*\n/);

  const lines = started.stdout.split('\n').filter((line) => /request|x-mark/.test(line));
  expect(lines.join()).toContain('x-mark');
  for (const line of lines) expect(line).toMatch(shape);
});
