// The form mechanism, seen through a module that asks for none of it.

import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { bodyParser } from '@koa/bodyparser';
import { createSession } from 'koa-session';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { readFormWithFiles } from '../../../src/platform/http/file-transfer.js';
import { newUser } from '../../support/account.js';
import { createAgent } from '../../support/agent.js';
import { openConsole, secretOn } from '../../support/console.js';
import { afterPassword, seedOn, totpCode } from '../../support/factors.js';
import { MEMBER, OWNER, SECRET } from '../../support/fixtures.js';
import { press, submissionOn, submissionsOn } from '../../support/forms.js';
import { answer, get, moduleWith } from '../../support/modules.js';
import { times } from '../../support/protocol.js';
import { embed, serve } from '../../support/server.js';

const FORM = `<h1>Order</h1>
<form method="post" action="<%= page.url('shelf.order') %>">
  <input type="hidden" name="csrf" value="<%= page.csrf %>">
  <input type="hidden" name="version" value="<%= page.version %>">
  <input name="title"> <textarea name="note">None</textarea> <input type=password name="pin">
  <input name="otp" autocomplete="one-time-code">
  <select name="size"><option selected>small</option><option value="l">large</option></select>
  <input type="checkbox" name="extra" value="wrap" checked> <input type="checkbox" name="extra" value="card">
  <button>Order</button>
</form>
<form method="post" action="<%= page.url('shelf.raw') %>"><input type="hidden" name="csrf" value="<%= page.csrf %>"><button>Raw</button></form>
<form method="post" action="<%= page.url('shelf.loose') %>"><input type="hidden" name="csrf" value="<%= page.csrf %>"><button>Loose</button></form>`;

const shop = { orders: [] };
beforeEach(() => {
  Object.assign(shop, { orders: [], version: 1, isClosed: false, meanwhile: undefined });
  return () => vi.useRealTimers();
});

function routes({ session, requireSignIn, csrfToken, readForm, render, database, refuse }) {
  shop.database = database;
  const show = (ctx) => render(ctx, 'shelf/form', { csrf: csrfToken(ctx), version: shop.version });
  async function order(ctx) {
    const form = await database.transaction(() => readForm(ctx));
    if (shop.isClosed) refuse(409, 'The shop is closed.');
    if (ctx.session) ctx.session.title = form.get('title');
    const receipt = `receipt-${shop.orders.push(Object.fromEntries(form))}-of-${form.get('title')}`;
    await shop.meanwhile?.();
    render(ctx, 'shelf/receipt', { receipt });
  }
  async function raw(ctx) {
    ctx.body = { read: await text(ctx.req) };
  }
  async function untilHungUp(ctx, next) {
    if (ctx.get('x-hang-up')) await Promise.all([once(ctx.res, 'close'), shop.hangUp()]);
    await next();
  }
  async function upload(ctx) {
    ctx.body = { order: shop.orders.push((await readFormWithFiles(ctx)).fields) };
  }
  async function stream(ctx) {
    ctx.body = { order: shop.orders.push(await text(ctx.req)) };
  }
  const post = (name, ...chain) => ({ ...get(`shelf.${name}`, `/shelf/${name}`, ...chain), methods: ['POST'] });
  return [
    get('shelf.form', '/shelf', session, requireSignIn(), show),
    post('order', session, requireSignIn({ fresh: true }), order),
    post('loose', session, order),
    post('raw', raw),
    post('parsed', bodyParser(), (ctx) => answer(ctx.request.body)(ctx)),
    post('sessionless', order),
    post('late', untilHungUp, order),
    post('upload', untilHungUp, upload),
    post('stream', untilHungUp, stream),
    get('shelf.open', '/shelf/open', show),
  ];
}
const modules = [moduleWith({ routes }, { 'views/form.ejs': FORM, 'views/receipt.ejs': '<p><%= page.receipt %></p>' })];
const server = await serve({ modules });

async function atForm(on = server, user = MEMBER) {
  const agent = createAgent();
  const page = await agent.signIn(await agent.visit(on.url('/shelf')), user);
  return { agent, page, order: (values) => press(agent, page, 'Order', values) };
}
const signInAs = async (agent, user) => agent.signIn(await agent.visit(server.url('/oauth2/login')), user);
const expireOutcomes = () => server.sql('update grantry.form_submissions set expires_at = now()');
const letPass = (minutes) => vi.setSystemTime(Date.now() + minutes * 60_000);

describe('a form', () => {
  test('that is sent 20 times at once acts once, and each gets the first page', async () => {
    const { order } = await atForm();
    const pages = await times(20, () => order({ title: 'Emma' }));
    expect(new Set(pages.map((page) => page.text.match(/receipt\S+/)[0]))).toEqual(new Set(['receipt-1-of-Emma']));
    expect(shop.orders).toHaveLength(1);
  });

  test.each([
    ['late', 0],
    ['stream', 0],
    ['upload', 10],
    ['upload', 60_000],
  ])('(%s, with a file of %i bytes) acts once if a double click cuts it off before it is read', async (name, bytes) => {
    const cookies = new Map();
    const agent = createAgent({ cookies });
    const { csrf } = agent.formOf(await agent.visit(server.url('/shelf/open'))).fields;
    const form = bytes > 0 ? new FormData() : new URLSearchParams();
    form.set('csrf', csrf);
    if (bytes > 0) form.set('file', new Blob(['x'.repeat(bytes)]));
    const url = server.url(`/shelf/${name}`);

    const first = new AbortController();
    shop.hangUp = () => first.abort();
    const headers = { cookie: [...cookies].map((pair) => pair.join('=')).join('; '), 'x-hang-up': 'yes' };
    await expect(fetch(url, { method: 'POST', body: form, headers, signal: first.signal })).rejects.toThrow('aborted');
    expect((await agent.visit(url, { form })).status).toBe(200);
    expect(shop.orders).toHaveLength(1);
  });

  test('acts anew with other values, or from a new showing of the page', async () => {
    const { agent, page, order } = await atForm();
    await order({ title: 'Emma' });
    expect((await order({ title: 'Persuasion' })).text).toContain('receipt-2');
    expect((await press(agent, await agent.visit(page.url), 'Order', { title: 'Emma' })).text).toContain('receipt-3');
  });

  test('does not act again after its result has expired, and says so', async () => {
    const { agent, order } = await atForm();
    const { url } = await order({ title: 'Emma' });
    await expireOutcomes();
    for (const page of [await order({ title: 'Emma' }), await agent.visit(url)]) {
      expect([page.status, page.links]).toEqual([410, [server.url('/account')]]);
      expect(page.text).toContain('This form was sent already');
    }
    expect(shop.orders).toHaveLength(1);
  });

  test('does not act again after a failure that may have followed its change', async () => {
    const { order } = await atForm();
    shop.meanwhile = () => Promise.reject(new Error('The printer is on fire'));
    expect((await order()).status).toBe(500);
    expect((await order()).text).toContain('Check what it has changed');
    expect(shop.orders).toHaveLength(1);
  });

  test('is refused once its token has expired, which is before it is forgotten', async () => {
    const { order } = await atForm();
    await order();
    const [{ days }] = await server.sql(
      'select min(extract(epoch from expires_at - acted_at))::float8 / 86400 as days from grantry.form_actions',
    );
    expect(days).toBeCloseTo(7, 2);
    const agent = createAgent();
    const login = await agent.visit(server.url('/oauth2/login'));
    letPass(7 * 24 * 60);
    expect((await agent.signIn(login, MEMBER)).text).toContain('That form had expired');
  });

  test.each(['Order', 'Loose'])('(%s) is refused for a user who has signed in since', async (button) => {
    const { agent, page } = await atForm();
    await signInAs(agent, OWNER);
    const refusal = await press(agent, page, button);
    expect([refusal.status, refusal.links, shop.orders]).toEqual([409, [server.url('/shelf')], []]);
    expect(refusal.text).toContain(`${OWNER.email} has signed in since it was opened, so it changed nothing.`);
    await signInAs(agent, MEMBER);
    expect((await press(agent, page, button)).text).toContain('receipt-1');
  });

  test("stays readable for a module's own parser", async () => {
    const { agent, page } = await atForm();
    const { read } = JSON.parse((await press(agent, page, 'Raw')).html);
    expect(read).toBe(String(submissionOn(page, 'Raw').fields));
  });

  test("that is empty is left alone for a module's own parser", async () => {
    const { agent } = await atForm();
    expect(await agent.send(server.url('/shelf/parsed'), { form: {} })).toMatchObject({ status: 200, html: '{}' });
  });

  test('is recognized when it arrives in chunks', async () => {
    const { agent, page } = await atForm();
    const { action, fill } = submissionOn(page, 'Order');
    const cookie = [...agent.cookies].map((pair) => pair.join('=')).join('; ');
    const headers = { cookie, 'content-type': 'application/x-www-form-urlencoded' };
    const body = () =>
      ReadableStream.from(
        String(fill())
          .match(/.{1,50}/g)
          .map((piece) => Buffer.from(piece)),
      );
    for (const _ of [1, 2])
      await fetch(action, { method: 'POST', headers, body: body(), duplex: 'half', redirect: 'manual' });
    expect(shop.orders).toHaveLength(1);
  });

  test('that was refused runs again once its refusal has been seen', async () => {
    const { order } = await atForm();
    shop.isClosed = true;
    expect((await order()).status).toBe(409);
    shop.isClosed = false;
    expect((await order()).text).toContain('receipt-1');
  });

  test('counts against a limit for its address, which does not hold up a signed-in user', async () => {
    const limited = await serve({ modules, throttle: { pendingAuthorizations: 1 } });
    const [agent, member] = [createAgent(), await atForm(limited)];
    const login = await agent.visit(limited.url('/oauth2/login'));
    const statuses = [];
    for (const username of ['a', 'b', 'c']) statuses.push((await agent.submit(login, { username })).status);
    expect(statuses).toEqual([400, 400, 429]);
    expect(await limited.sql('select from grantry.form_submissions')).toHaveLength(3);
    expect((await member.order()).status).toBe(200);
  });

  test("acts once behind an app's own body parser and cookie session", async () => {
    const app = await embed(
      (koa, oauth) => {
        koa.keys = [SECRET];
        koa.use(createSession({}, koa)).use(bodyParser()).use(oauth.routes());
      },
      { modules, path: '/auth' },
    );
    const [first, second] = [createAgent(), createAgent()];
    const login = await first.visit(app.url('/shelf'));
    for (const [name, value] of first.cookies) second.cookies.set(name, value);
    await first.signIn(login, MEMBER);
    const page = await second.signIn(login, MEMBER);
    const receipts = await times(2, () => press(second, page, 'Order', { title: 'Emma' }));
    for (const receipt of receipts) expect(receipt.text).toContain('receipt-1-of-Emma');
  });
});

describe("under an app's own login", () => {
  async function atApp() {
    const app = await embed(
      (koa, oauth) => {
        koa.keys = [SECRET];
        oauth.validateAuthorization();
        koa.use(createSession({}, koa));
        koa.use((ctx, next) => {
          ctx.session.visited = true;
          if (ctx.path === '/login') ctx.session.user = 'someone';
          return ctx.path === '/me' ? answer(ctx.session.toJSON())(ctx) : next();
        });
        koa.use(oauth.routes());
      },
      { modules },
    );
    const agent = createAgent();
    await agent.send(app.url('/login'));
    /** Sends a form twice, and drops the first answer. */
    async function doubleClick({ action, fill }, values) {
      await createAgent({ cookies: new Map(agent.cookies) }).send(action, { form: fill(values) });
      return agent.visit(action, { form: fill(values) });
    }
    return { app, agent, doubleClick, session: async () => JSON.parse((await agent.send(app.url('/me'))).html) };
  }

  test("a double click on Sign out ends the app's session", async () => {
    const { app, agent, doubleClick, session } = await atApp();
    const page = await doubleClick(submissionOn(await agent.visit(app.url('/oauth2/logout')), 'Sign out'));
    expect(page.text).toContain('You are signed out');
    expect(await session()).toEqual({ visited: true });
    await agent.send(app.url('/login'));
    letPass(1);
    expect((await agent.visit(page.url)).text).toContain('Sign out of Grantry?');
  });

  test("a form's change to the session survives a double click, and its result is kept only briefly", async () => {
    const { app, agent, doubleClick, session } = await atApp();
    const form = submissionOn(await agent.visit(app.url('/shelf/open')), 'Order');
    const page = await doubleClick({ ...form, action: app.url('/shelf/loose') }, { title: 'Emma' });
    expect([page.text, (await session()).title]).toEqual([expect.stringContaining('receipt-1'), 'Emma']);
    const sql = 'select extract(epoch from expires_at - finished_at)::int as seconds from grantry.form_submissions';
    expect(await shop.database.query(sql)).toEqual([{ seconds: 20 }]);
  });
});

describe('a result', () => {
  test("of a route without a session still belongs to the form's user", async () => {
    const { agent, page } = await atForm();
    const { url, text } = await agent.visit(server.url('/shelf/sessionless'), {
      form: submissionOn(page, 'Order').fill(),
    });
    expect(text).toContain('receipt-1');
    await signInAs(agent, OWNER);
    expect((await agent.visit(url)).text).not.toContain('receipt');
  });

  test('that says "signed out" is not shown after a new sign-in', async () => {
    const { agent } = await atForm();
    const { url } = await agent.submit(await agent.visit(server.url('/oauth2/logout')));
    await signInAs(agent, MEMBER);
    expect((await agent.visit(url)).text).toContain('Sign out of Grantry?');
  });

  test('with the key of an app that is set up by now is not shown for the password alone', async () => {
    const own = await serve({ secondFactor: { required: true } });
    const { agent } = await afterPassword(own, MEMBER);
    const mistyped = await agent.submit(await agent.visit(own.url('/oauth2/second-factor/setup/app')), { code: '0' });
    await agent.submit(mistyped, { code: totpCode(seedOn(mistyped)) });
    await own.perform('users sign-out', { user: MEMBER.id });
    await agent.signIn(await agent.visit(own.url('/account')), MEMBER);
    expect((await agent.visit(mistyped.url)).html).not.toContain(seedOn(mistyped));
  });

  test('is shown again only in its browser, to its user, until they sign out', async () => {
    const { agent, order } = await atForm();
    const { url } = await order({ title: 'Emma' });
    const shows = async (browser) => (await browser.visit(url)).text.includes('receipt');
    const without = (name) =>
      createAgent({ cookies: new Map([...agent.cookies].filter(([key]) => !key.includes(name))) });
    const others = [(await atForm()).agent, without('session'), without('browser')];
    for (const other of others) expect(await shows(other)).toBe(false);
    expect(await shows(agent)).toBe(true);

    await signInAs(agent, OWNER);
    expect(await shows(agent)).toBe(false);
    await signInAs(agent, MEMBER);
    await agent.submit(await agent.visit(server.url('/oauth2/logout')));
    await signInAs(agent, MEMBER);
    expect(await shows(agent)).toBe(false);
  });

  test('is sealed, and useless in the row of another form', async () => {
    const [mine, theirs] = [await atForm(), await atForm()];
    await server.sql('delete from grantry.form_submissions');
    await theirs.order({ title: 'Emma', pin: 'their pin' });
    const [row] = await server.sql('select * from grantry.form_submissions');
    const decoded = row.sealed_outcome.split('.').map((part) => Buffer.from(part, 'base64url'));
    expect(`${JSON.stringify(row)}${decoded}`).not.toMatch(/receipt|Emma|their pin/);

    const { url } = await mine.order({ title: 'Persuasion' });
    await server.sql('update grantry.form_submissions set sealed_outcome = $1', [row.sealed_outcome]);
    expect((await mine.agent.visit(url)).text).not.toContain('receipt');
  });

  test('that cannot be stored is sent as it is, so that no secret is lost', async () => {
    const own = await serve();
    const { run } = await openConsole(own);
    await own.sql('delete from grantry.form_submissions');
    await own.sql('alter table grantry.form_submissions add check (sealed_outcome is null)');
    const page = await run('clients create', { kind: 'service' }, { client_id: 'made', scope: 'invoices:read' });
    expect((await own.clientCredentials({ client_id: 'made', client_secret: secretOn(page) })).status).toBe(200);
  });

  test('does not put back a session cookie that a later sign-in has replaced', async () => {
    const agent = createAgent();
    const login = await agent.visit(server.url('/account'));
    await agent.signIn(login, MEMBER);
    await signInAs(agent, OWNER);
    expect((await agent.signIn(login, MEMBER)).text).toContain(`Signed in as ${OWNER.email}`);
  });
});

test('a notice is shown only at its own address, and not after a later change', async () => {
  const agent = createAgent();
  await signInAs(agent, await newUser(server));
  const rename = async (name) => {
    const { action, fill } = submissionOn(await agent.visit(server.url('/account/profile')), 'Save name');
    return (await agent.send(action, { form: fill({ name }) })).location;
  };
  const hasNotice = async (url) => (await agent.visit(url)).html.includes('role="status"');
  const saved = await rename('First');
  expect(await hasNotice(server.url('/account/sessions'))).toBe(false);
  expect(await hasNotice(saved)).toBe(true);
  await rename('Second');
  expect(await hasNotice(saved)).toBe(false);
});

describe('a form that meets the demand for a fresh sign-in', () => {
  const typed = {
    title: '"Emma" <b>',
    note: '\r\nTwo\r\nlines',
    pin: 'a secret pin',
    otp: '123456',
    size: 'l',
    extra: 'card',
  };

  async function holdBack() {
    const { agent, page, order } = await atForm();
    letPass(16);
    const login = await order(typed);
    expect([login.url.pathname, shop.orders]).toEqual(['/oauth2/login', []]);
    return { agent, login, page };
  }

  test('comes back filled in, without passwords and codes, and says that nothing has happened', async () => {
    const { agent, login } = await holdBack();
    const back = await agent.signIn(login, MEMBER);
    expect(back.text).toMatch(/Nothing has happened yet.* type them again/);
    expect(back.html).not.toContain(typed.pin);
    expect(shop.orders).toEqual([]);
    await press(agent, back, 'Order');
    expect(shop.orders).toEqual([
      { ...typed, pin: '', otp: '', retype: 'pin', version: '1', csrf: expect.any(String) },
    ]);
    expect((await agent.visit(back.url)).text).not.toContain('Nothing has happened');
  });

  test('still comes back after the browser has changed something else', async () => {
    const { agent, login } = await holdBack();
    const back = await agent.signIn(login, MEMBER);
    await press(agent, await agent.visit(server.url('/shelf')), 'Order', { title: 'Another' });
    expect(submissionOn(await agent.visit(back.url), 'Order').fields.get('title')).toBe(typed.title);
  });

  test('can be sent again from the old tab', async () => {
    const { agent, login, page } = await holdBack();
    await agent.signIn(login, MEMBER);
    expect((await press(agent, page, 'Order', typed)).text).toContain('receipt-1');
  });

  test('is not filled in over a newer version of its record', async () => {
    const { agent, login } = await holdBack();
    shop.version = 2;
    const back = await agent.signIn(login, MEMBER);
    expect([back.text.includes('Nothing has happened yet'), back.html.includes('Emma')]).toEqual([true, false]);
  });

  test('is not shown to another user who signs in', async () => {
    const { agent, login } = await holdBack();
    expect((await agent.signIn(login, OWNER)).html).not.toMatch(/Emma|Nothing has happened/);
  });

  test('also comes back after the session has ended', async () => {
    const { agent, order } = await atForm();
    await server.perform('users sign-out', { user: MEMBER.id });
    const back = await agent.signIn(await order({ title: 'Emma' }), MEMBER);
    expect(submissionOn(back, 'Order').fields.get('title')).toBe('Emma');
  });

  test('says so for a large upload too, and keeps none of its options', async () => {
    const { agent, open } = await openConsole(server);
    const page = await open('users import');
    letPass(16);
    const users = new File(['email\n'.padEnd(3_000_000, 'x')], 'users.csv');
    const [{ action, fill }] = submissionsOn(page);
    const login = await agent.visit(action, { form: fill({ users }) });
    const back = await agent.signIn(login, OWNER);
    expect(back.text).toContain('Nothing has happened yet');
    expect(back.html).toMatch(/name="dryRun"[^>]* checked/);
  });
});

test("a page with a form moves from 127.0.0.1 to the issuer's localhost, whose cookie the form needs", async () => {
  const { location } = await createAgent().send(`http://127.0.0.1:${server.port}/oauth2/login?next=/account`);
  expect(location.href).toBe(`${server.issuer}/oauth2/login?next=/account`);
});
