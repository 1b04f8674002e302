import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { OWNER } from '../../support/fixtures.js';
import { scratchFolder } from '../../support/lifetime.js';
import { showing } from '../../support/modules.js';
import { serve } from '../../support/server.js';

const shelf = showing(
  {
    'views/frame.ejs': "<% page.layout('core/layout') %><nav>Shelf</nav><%- page.content %>",
    'views/bare.ejs': 'bare:<%- page.content %>',
    'views/framed.ejs': "<%= page.shout('book') %> <%= page.url('shelf.view', { view: 'own', n: 1 }) %>",
    'views/own.ejs': "<% page.layout('shelf/bare') %>own",
    'views/loop.ejs': "<% page.layout('shelf/loop') %>",
    'views/key.ejs': "<%- page.partial('core/partials/secret', { label: 'Key', value: page.value }) %>",
  },
  { layout: 'shelf/frame', helpers: () => ({ shout: (text) => text.toUpperCase() }) },
);
const views = scratchFolder({
  'core/partials/alert.ejs': "<aside><%= page.shout('mine') %></aside>",
  '.DS_Store': '',
});
const server = await serve({ modules: [shelf], branding: { views } });
const visit = (path, params) => createAgent().visit(server.url(path, params));

test("a module's layout goes round its views, inside the shared one, and helpers and URLs are at hand", async () => {
  const { html } = await visit('/shelf/framed', { title: 'Books' });
  expect(html).toContain(`<nav>Shelf</nav>BOOK ${server.issuer}/shelf/own?n=1`);
  expect(html).toContain('<title>Books · Grantry</title>');
});

test('a view can choose another layout, but not itself', async () => {
  expect((await visit('/shelf/own')).html).toBe('bare:own');
  expect((await visit('/shelf/loop')).status).toBe(500);
});

test('one template can be overridden, and the rest stay', async () => {
  expect((await visit('/oauth2/login')).html).toContain('<aside>MINE</aside>');
  expect((await createAgent().complete(server.authorizeUrl(), OWNER)).answer.code).toBeTruthy();
});

test.each([
  ['sign-in/logn.ejs', '', 'Did you mean sign-in/login.ejs?'],
  ['login.ejs', '', 'Did you mean sign-in/login.ejs?'],
  ['sign-in/login.html', '', 'Did you mean sign-in/login.ejs?'],
  ['sign-in/login.ejs', '<% if ( %>', /login.ejs cannot be compiled/],
])('the override %s with %j stops the start', async (file, content, message) => {
  await expect(serve({ branding: { views: scratchFolder({ [file]: content }) } })).rejects.toThrow(message);
});

test('only a page that asks for a script may run one, and only from this origin', async () => {
  const key = await visit('/shelf/key', { value: '<b>' });
  expect(key.headers.get('content-security-policy')).toMatch(/; script-src 'self'; connect-src 'self'$/);
  expect(key.html).toMatch(/<script type="module" src="\/oauth2\/assets\/core\/copy.js\?v=[\w-]+">/);
  expect(key.html).toContain('&lt;b&gt;</code>');
  const next = await visit('/shelf/framed');
  expect(`${next.headers.get('content-security-policy')}${next.html}`).not.toContain('script');
});
