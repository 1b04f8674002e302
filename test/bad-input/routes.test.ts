import fc from 'fast-check';
import { expect, test } from 'vitest';
import { adminToken, OPS } from '../support/admin-api.js';
import { createAgent } from '../support/agent.js';
import { decode } from '../support/console.js';
import { EVERYTHING } from '../support/everything.js';
import { newUser } from '../support/factors.js';
import { CALLBACK, SHOP } from '../support/fixtures.js';
import { serve } from '../support/server.js';
import { anyIndex, runs, spoilers, spoilt } from './hostile.js';
import { endpointOf, fieldsNamed, filesOf, newValues, protocolFields, subjectsOf } from './samples.js';
import { ENCODINGS, escaped, send, toForm } from './wire.js';

const RATES = `perAccountAndAddress perAccount perAddress clientFailures pendingAuthorizations registrations
  mailsPerAddress mailsPerRecipient accountChanges`.split(/\s+/);

// Metadata documents stay off: with them the server would fetch a client_id that was generated here.
const server = await serve(
  {
    ...EVERYTHING,
    clients: [...EVERYTHING.clients, OPS],
    ...{ portal: { enabled: true }, signUp: { enabled: true }, metrics: { public: true }, trustedProxies: 1 },
    account: { apiKeys: { scopes: 'invoices:read' } },
    throttle: Object.fromEntries(RATES.map((name) => [name, 1_000_000])),
    log: { level: process.env.FUZZ_TIMES ? 'error' : 'silent' },
  },
  { demo: true },
);
const routes = server.listRoutes();
const REGISTERED = [CALLBACK, SHOP.post_logout_redirect_uris[0], `${EVERYTHING.providers[0].issuer}/authorize`];

const HEADERS = `accept accept-language authorization content-type cookie dpop host if-none-match origin referer
  user-agent x-forwarded-for x-request-id access-control-request-headers`.split(/\s+/);
const QUERY = 'next resume client_id ui_locales after search token ticket state user_code'.split(' ');

const browsers = new Map();

/** A browser that has a CSRF token. It is replaced once a request has signed it in or out. */
async function browserOf(who) {
  const known = browsers.get(who);
  const isSignedIn = known && (await known.agent.send(server.url('/account/password'))).status === 200;
  if (known && isSignedIn === (who !== 'a stranger')) return known;
  const agent = createAgent();
  const login = await agent.visit(server.url('/oauth2/login'));
  if (who !== 'a stranger')
    await agent.signIn(login, await newUser(server, { roles: who === 'an admin' ? ['admin'] : [] }));
  const page = who === 'a stranger' ? login : await agent.visit(server.url('/account/password'));
  return browsers.set(who, { agent, csrf: agent.formOf(page).fields.csrf }).get(who);
}

/** The fields of a page's forms, with what it shows in them. */
function fieldsOn(html) {
  const controls = [...html.matchAll(/<(?:input|textarea|select|button) [^>]*name="([^"]*)"[^>]*>/g)];
  const sent = controls.filter(([tag]) => !/type="checkbox"/.test(tag) || /checked|name="(scope|grant_t)/.test(tag));
  return Object.fromEntries(
    sent.reverse().map(([tag, name]) => [name, decode(/value="([^"]*)"/.exec(tag)?.[1] ?? '') || undefined]),
  );
}

/** What a route needs to have happened before, as fields of its path or query. */
async function prepare(route, { agent }, who) {
  if (/^(console|admin-api)\./.test(route.name)) return who === 'an admin' ? subjectsOf(server, route) : {};
  if (route.name === 'consent.consent')
    return Object.fromEntries((await agent.visit(server.authorizeUrl(SHOP, { prompt: 'consent' }))).url.searchParams);
  if (route.name === 'portal.app' && who !== 'a stranger') {
    const form = await agent.visit(server.url('/account/developer/new'));
    await agent.submit(form, { ...fieldsOn(form.html), client_name: 'App', redirect_uris: CALLBACK });
    return (await server.sql("select id from grantry.clients where source = 'portal' order by created_at desc"))[0];
  }
  return { provider: route.path.includes(':provider') ? 'corp' : undefined };
}

/** Returns the function that makes a request which is valid, as far as can be told from outside. */
async function validRequests(route, method, who) {
  const browser = await browserOf(who);
  const subjects = await prepare(route, browser, who);
  const endpoint = endpointOf(route);
  const inPath = route.path.match(/(?<=[:*])\w+/g) ?? [];
  const path = Object.fromEntries(inPath.map((name) => [name, subjects[name] ?? 'unknown']));
  const others = Object.fromEntries(Object.entries(subjects).filter(([name]) => !inPath.includes(name)));
  const headers = {
    ...fieldsNamed(HEADERS, { host: new URL(server.issuer).host }),
    cookie: [...browser.agent.cookies].map((pair) => pair.join('=')).join('; '),
    ...(endpoint && who === 'an admin' && { authorization: `Bearer ${await adminToken(server)}` }),
  };

  if (endpoint) {
    const names = Object.keys(endpoint.operation.input.shape).filter((name) => !inPath.includes(name));
    const files = endpoint.operation.file?.reads;
    return () => {
      const fields = fieldsNamed(names, { ...newValues(), ...others });
      if (endpoint.fieldsIn === 'body') return { path, headers, query: {}, body: fields, encoding: 'json' };
      return {
        path,
        headers,
        query: fields,
        body: files && fieldsNamed(files, filesOf()),
        encoding: 'multipart',
        files,
      };
    };
  }
  const query = { ...fieldsNamed(QUERY, {}), ...others };
  const known = protocolFields(server, route);
  if (method !== 'POST' && method !== 'PUT') return () => ({ path, headers, query: { ...query, ...known } });
  const encoding = route.name.startsWith('oauth.regist') ? 'json' : 'form';
  if (known) return () => ({ path, headers, query, body: known, encoding });

  const page = await send(server, {
    method: 'GET',
    target: targetOf(route, { path, query }).replace(/\/passkey\?|\/confirm\?$/, (end) =>
      route.methods.includes('GET') ? end : '?',
    ),
    headers,
  });
  const shown = fieldsOn(page.body);
  const files = [...page.body.matchAll(/<input (?=[^>]*type="file")[^>]*name="([^"]*)"/g)].map(([, name]) => name);
  return () => {
    const { email, username, name, password, client_name, redirect_uris, code, credential, current } = newValues();
    const typed = { email, username, name, password, client_name, redirect_uris, code, credential, current, ...others };
    const filled = Object.entries(shown).map(([field, value]) => [
      field,
      value ?? (files.length ? filesOf() : typed)[field],
    ]);
    const body = { ...fieldsNamed(Object.keys(shown), Object.fromEntries(filled)), csrf: browser.csrf };
    return { path, headers, query, body, encoding: files.length > 0 ? 'multipart' : 'form', files };
  };
}

const targetOf = (route, { path, query }) =>
  `${route.path.replace(/[:*](\w+)/g, (_, name) => escaped(path[name]))}?${toForm(query)}`;

const changes = fc.record({ part: anyIndex, field: anyIndex, spoil: fc.noBias(spoilers) });

async function sendChanged(route, method, valid, { part, field, spoil }) {
  const main = valid.body ? 'body' : 'query';
  const parts = [main, main, main, main, 'query', 'headers', ...(Object.keys(valid.path).length > 0 ? ['path'] : [])];
  const name = parts[part % parts.length];
  const request = { ...valid, [name]: spoilt(valid[name], field, spoil) };
  // Forms can also come as JSON, which alone can carry half a surrogate pair.
  const encoding = valid.encoding === 'form' && part % 5 === 0 ? 'json' : valid.encoding;
  const [type, body] = request.body ? ENCODINGS[encoding](request.body, valid.files) : [];
  const headers = { ...request.headers, 'content-type': request.headers['content-type'] ?? type };
  const target = targetOf(route, request);
  return {
    ...(await send(server, { method, target, headers, body })),
    sent: `${target.slice(0, 200)} ${body?.slice(0, 400)}`,
  };
}

function expectHarmless({ status, headers, body, sent }) {
  expect(status, sent).toBeLessThan(500);
  expect(headers, sent).not.toHaveProperty('x-mark');
  if (headers['content-type']?.includes('html')) expect(body, sent).not.toContain('<x-mark');
  if (!headers.location) return;
  const { origin, pathname, searchParams } = new URL(headers.location, server.issuer);
  expect(searchParams.get('error'), sent).not.toBe('server_error');
  if (origin !== server.issuer)
    expect(
      REGISTERED.map((uri) => uri.split('?')[0]),
      sent,
    ).toContain(`${origin}${pathname}`);
}

/** Most runs go to the caller whom the route lets in. */
function runsFor({ name, path }, method, who) {
  const admitted = /^(console|admin-api)\./.test(name)
    ? 'an admin'
    : path.startsWith('/account')
      ? 'a user'
      : undefined;
  if (method === 'OPTIONS' || (admitted && who !== admitted)) return 1;
  return (method === 'GET' ? 4 : 8) * (admitted ? 2 : 1);
}

const CASES = routes.flatMap((route) => route.methods.map((method) => ({ route, method, path: route.path })));

test.each(CASES)('no request to $method $path fails the server, or leads to a stranger', async ({ route, method }) => {
  for (const who of ['a stranger', 'a user', 'an admin']) {
    const valid = await validRequests(route, method, who);
    const seen = [];
    const property = fc.asyncProperty(changes, async (change) => {
      const answer = await sendChanged(route, method, valid(), change);
      seen.push(answer.status);
      expectHarmless(answer);
    });
    const options = runs(runsFor(route, method, who));
    // Or every route would get the same few values.
    await fc.assert(property, {
      ...options,
      seed: options.seed + CASES.findIndex((each) => each.route === route) * 31 + who.length,
    });
    if (process.env.SEEN && seen.length > 8 * Number(process.env.FUZZ_TIMES) - 1)
      (await import('node:fs')).appendFileSync(
        process.env.SEEN,
        `${method} ${route.name} ${who} ${[...new Set(seen)].sort()}\n`,
      );
  }
});

test('all that has left the server working, with no prototype changed and no address to call', async () => {
  expect(await server.tokens()).toHaveProperty('access_token');
  expect({}).not.toHaveProperty('polluted');
  expect(await server.sql("select from grantry.clients where metadata ?| '{jwks_uri,backchannel_logout_uri}'")).toEqual(
    [],
  );
});
