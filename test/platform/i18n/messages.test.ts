import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { createAgent } from '../../support/agent.js';
import { ROOT } from '../../support/command.js';
import { OWNER, SHOP } from '../../support/fixtures.js';
import { moduleWith, showing, spy } from '../../support/modules.js';
import { serve } from '../../support/server.js';

const filesIn = (folder, pattern) =>
  readdirSync(`${ROOT}${folder}`, { recursive: true })
    .filter((file) => pattern.test(file))
    .map((file) => [file, readFileSync(`${ROOT}${folder}/${file}`, 'utf8')]);
const ENGLISH = filesIn('views', /en\.json$/).flatMap(([file, json]) =>
  Object.entries(JSON.parse(json)).map(([key, message]) => [`${file.split(/[/\\]/)[0]}.${key}`, message]),
);
// A made-up language that keeps each message's placeholders and none of its words.
const blank = (message) => `§${(message.other ?? message).match(/\{\w+\}/g)?.join('') ?? ''}`;

const books = { one: 'One book', other: '{count} books' };
const kept = spy(
  { name: 'post' },
  {
    'messages/en.json': JSON.stringify({ books, bye: 'Bye' }),
    'messages/pl.json': JSON.stringify({ books: { one: 'książka', few: '{count} książki', other: '{count} książek' } }),
  },
);
const shelf = showing({
  'messages/en.json': JSON.stringify({ by: '<i> {who} and {other}, see {link}' }),
  'views/by.ejs':
    "<%- page.html('shelf.by', { who: page.strong(page.who), other: page.who, link: page.anchor(page.to, page.who) }) %>",
});
const server = await serve({
  modules: [kept.module, shelf],
  messages: {
    en: { 'sign-in.login.username': 'Staff number' },
    nl: { 'sign-in.login.title': 'Aanmelden', 'sign-in.login.password': 'Wachtwoord' },
    'nl-BE': { 'sign-in.login.title': 'Inloggen' },
    'pt-BR': { 'sign-in.login.title': 'Entrar' },
    zxx: Object.fromEntries(ENGLISH.map(([key, message]) => [key, blank(message)])),
  },
});
const agentIn = (language) => createAgent({ headers: { 'accept-language': language } });
const langOf = ({ html }) => /<html lang="([^"]*)"/.exec(html)[1];

test.each([
  [undefined, 'nl', 'nl', 'Aanmelden'],
  [undefined, 'ja, en;q=0.2, NL-nl;q=0.8', 'nl', 'Aanmelden'],
  [undefined, 'en-GB, nl;q=0.9', 'en', 'Sign in'],
  [undefined, 'nl;q=0, *', 'en', 'Sign in'],
  [undefined, 'pt', 'pt-BR', 'Entrar'],
  [undefined, 'pl', 'en', 'Sign in'],
  ['ja nl-BE', 'pt', 'nl-BE', 'Inloggen'],
  ['ja', 'nl', 'nl', 'Aanmelden'],
  ['"><b> __proto__ -', ';;=,', 'en', 'Sign in'],
])('ui_locales %s and Accept-Language %s give %s', async (ui_locales, header, lang, title) => {
  const page = await agentIn(header).visit(server.authorizeUrl(SHOP, ui_locales && { ui_locales }));
  expect([langOf(page), page.headers.get('vary')]).toEqual([lang, expect.stringContaining('Accept-Language')]);
  expect(page.html).toContain(`<h1>${title}</h1>`);
});

test('each message falls back by itself: to the wider language, then to English as the settings changed it', async () => {
  expect((await agentIn('nl-BE').visit(server.url('/oauth2/login'))).text).toMatch(
    /Inloggen.*Staff number.*Wachtwoord/,
  );
});

test('no page has a word outside the catalogues, and ui_locales lasts through a sign-in and a sign-out', async () => {
  const agent = createAgent();
  const asked = { ui_locales: 'zxx' };
  const login = await agent.visit(server.authorizeUrl(SHOP, { ...asked, scope: 'openid email' }));
  const pages = [login, await agent.submit(login), await agent.submit(login, { csrf: '' })];
  pages.push(await agent.signIn(login, { ...OWNER, password: 'wrong' }), await agent.signIn(login, OWNER));
  await agent.submit(pages.at(-1), { decision: 'allow' });
  for (const path of [
    '/account',
    '/account/apps',
    '/account/profile',
    '/account/password',
    '/account/data',
    '/nothing',
    '/oauth2/consent',
    '/oauth2/device',
    '/oauth2/logout',
  ])
    pages.push(await agent.visit(server.url(path, asked)));
  pages.push(await agent.submit(pages.at(-1)));
  pages.push(await agent.visit(server.url('/oauth2/device', { ...asked, user_code: 'BBBBBBBB' })));
  pages.push(await agent.visit(server.url('/oauth2/authorize', { ...asked, resume: 'over', client_id: 'shop' })));

  const data = [
    'Grantry',
    SHOP.client_name,
    OWNER.email,
    OWNER.username,
    new URL(SHOP.redirect_uris[0]).host,
    'Billing',
  ];
  for (const page of pages) {
    const text = page.html.replace(/<(code|time)\b.*?<\/\1>|<[^>]+>/g, ' ');
    const words = data.reduce((rest, each) => rest.replaceAll(each, ''), text).match(/\p{L}+/gu);
    expect([page.url.pathname, langOf(page), words]).toEqual([page.url.pathname, 'zxx', null]);
  }
});

test('every message that the code or a view names is in English', () => {
  const named = [...filesIn('src', /\.ts$/), ...filesIn('views', /\.ejs$/)].flatMap(([file, text]) =>
    file.includes('scaffold') ? [] : [...text.matchAll(/(?:phrase|page\.t|page\.html)\(\s*'([^']+)'/g)],
  );
  expect(named.length).toBeGreaterThan(80);
  expect(named.map(([, key]) => key).filter((key) => !new Map(ENGLISH).has(key))).toEqual([]);
});

test('a language can be named without a request, and has its own plurals and numbers', () => {
  const { translator } = kept.context;
  const count = (locale, ...counts) => counts.map((count) => translator(locale)('post.books', { count }));
  expect(count('pl-PL', 1, 3, 5)).toEqual(['książka', '3 książki', '5 książek']);
  expect(count(undefined, 0, 1, 1200)).toEqual(['0 books', 'One book', '1,200 books']);
  expect([translator('pl-PL').locale, translator('pl')('post.bye')]).toEqual(['pl', 'Bye']);
  expect(() => translator('en')('post.boks')).toThrow('Did you mean post.books?');
});

test('messages and params stay text beside markup', async () => {
  const visit = (to) => createAgent().visit(server.url('/shelf/by', { who: '<b>{other}$&', to }));
  const who = '&lt;b&gt;{other}$&amp;';
  expect((await visit('/a"b')).html).toContain(
    `&lt;i&gt; <strong><bdi>${who}</bdi></strong> and ${who}, see <a href="/a&#34;b">${who}</a>`,
  );
  expect((await visit(' javascript:void 0')).html).not.toContain('<a ');
});

const catalogue = (file, json) => ({ modules: [moduleWith({}, { [`messages/${file}`]: json })] });
test.each([
  [{ messages: { nl: { 'consent.alow': 'a' } } }, 'Did you mean consent.allow?'],
  [{ messages: { nl: { 'consent.title': '{app}' } } }, 'cannot fill {app}. It can use {client}'],
  [{ messages: { dutch: {} } }, 'must be a language tag'],
  [{ messages: { nl: { 'core.tooMany.wait': { one: 'a' } } } }, 'plural forms'],
  [catalogue('en.json', '{ "a": '), 'en.json is not valid JSON'],
  [catalogue('english.json', '{}'), 'must be named after its language'],
  [catalogue('nl.json', '{ "a": "b" }'), 'shelf.a is not among the English messages'],
])('bad messages stop the start: %#', async (settings, message) => {
  await expect(serve(settings)).rejects.toThrow(message);
});
