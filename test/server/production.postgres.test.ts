// A public issuer, with NODE_ENV unset: through the command, and inside an app.

import { once } from 'node:events';
import { createServer, get } from 'node:https';
import Koa from 'koa';
import { generate } from 'selfsigned';
import { describe, expect, test } from 'vitest';
import { createAuthorizationServer } from '../../src/index.js';
import { failure, shell } from '../cli/shell.js';
import { createAgent } from '../support/agent.js';
import { grantry } from '../support/command.js';
import { appPool } from '../support/connections.js';
import { emptyDatabase } from '../support/database.js';
import { OWNER, SECRET, SETTINGS } from '../support/fixtures.js';
import { afterwards } from '../support/lifetime.js';
import { embed, freePort } from '../support/server.js';

const issuer = 'https://auth.example.com';
const WEAK = { issuer, secret: 'x', users: [{ email: 'admin@example.com', password: 'password', roles: ['admin'] }] };
const REFUSED = /not safe in production.*secret is too short.*users\[0\].password/s;
const STRANGER = { email: 'nobody@example.com', password: 'a guess' };

async function signIn(origin, forwardedFor, { email, password }) {
  const agent = createAgent({
    headers: { 'x-forwarded-for': forwardedFor },
    reach: (url) => url.replace(issuer, origin),
  });
  const { action, fields } = agent.formOf(await agent.send(`${issuer}/oauth2/login`));
  return (await agent.answerTo(action, { form: { ...fields, username: email, password } })).status;
}

/** A stranger forges a new first entry each time. `after` is what further proxies add. The limit is 2. */
async function expectOnlyTheStrangerBanned(origin, after = '') {
  const statuses = [];
  for (const forged of [1, 2, 3])
    statuses.push(await signIn(origin, `192.0.2.${forged}, 203.0.113.9${after}`, STRANGER));
  expect(statuses).toEqual([400, 400, 429]);
  expect(await signIn(origin, `198.51.100.7${after}`, OWNER)).toBe(303);
}

describe('the command', () => {
  test('serve and other commands refuse a weak secret and password', async () => {
    const { database } = await emptyDatabase();
    const { cli } = shell({ 'config/local.yaml': JSON.stringify({ ...WEAK, database, port: 0 }) });
    expect(await cli('users list')).toEqual(failure(REFUSED));
    expect(await cli('serve')).toEqual(failure(REFUSED));
  });

  test('serve starts only once the proxies are stated, which other commands do not need', async () => {
    const [{ database }, port] = [await emptyDatabase(), await freePort()];
    const settings = { ...SETTINGS, issuer, database, port, log: { level: 'info' }, throttle: { perAddress: 2 } };
    const { cli, cwd } = shell({ 'config/local.yaml': JSON.stringify(settings) });
    const unstated = grantry(['serve'], { cwd });
    await unstated.waitFor(/listening|not safe/);
    expect(unstated.stderr).toContain('Set trustedProxies or GRANTRY_TRUSTED_PROXIES');
    expect(await unstated.exited).toBe(1);
    expect((await cli('users list')).code).toBe(0);

    await grantry(['serve'], { cwd, env: { GRANTRY_TRUSTED_PROXIES: '1' } }).waitFor(/listening/);
    await expectOnlyTheStrangerBanned(`http://127.0.0.1:${port}`);
  });

  test('what init writes for a public issuer starts, and keeps the demo out', async () => {
    const [{ database }, PORT] = [await emptyDatabase(), await freePort()];
    const { json, cli, cwd } = shell({}, { PORT });
    const line = `init --issuer ${issuer} --admin-email admin@example.com --trusted-proxies 1`;
    const { admin } = await json(line, { env: { DATABASE_URL: database } });
    expect(await cli('serve --demo')).toEqual(failure(/without --demo/));
    await grantry(['serve'], { cwd, env: { PORT } }).waitFor(/listening/);
    expect(await signIn(`http://127.0.0.1:${PORT}`, '198.51.100.7', admin)).toBe(303);
  });
});

describe('inside an app', () => {
  const throttle = { perAddress: 2 };

  test('a weak secret and password are refused', async () => {
    const options = { ...WEAK, ...(await emptyDatabase()), log: { level: 'silent' } };
    await expect(createAuthorizationServer(options).then((oauth) => oauth.close())).rejects.toThrow(REFUSED);
  });

  test('a pool for another machine must say whether it uses TLS', async () => {
    // With the weak secret, none of these is ever connected.
    const messageFor = (options) =>
      createAuthorizationServer({ ...WEAK, database: appPool(options) }).catch(({ message }) => message);
    for (const options of [{ host: 'db.invalid' }, { connectionString: 'postgres://db.invalid/x' }])
      expect(await messageFor(options)).toContain('Give the pool ssl: true');
    for (const options of [{ host: 'db.invalid', ssl: true }, { host: 'db.invalid', ssl: false }, { host: '/run/pg' }])
      expect(await messageFor(options)).toMatch(/^(?!.*in clear).*secret is too short/s);
  });

  test("behind a proxy that nothing states, our routes fail with the fix, and the app's own work", async () => {
    const { origin, errors } = await embed(
      (app, oauth) =>
        app
          .use(oauth.session())
          .use(oauth.routes())
          .use(async (ctx) => {
            ctx.body = ctx.path === '/login' ? await oauth.signIn(ctx, OWNER.email, OWNER.password) : 'of the app';
          }),
      { issuer },
    );
    for (const path of ['/readyz', '/oauth2/login', '/login'])
      expect((await fetch(`${origin}${path}`)).status).toBe(500);
    expect(errors.map(({ message }) => message)).toEqual(Array(3).fill(expect.stringContaining('trustedProxies')));
    expect(await (await fetch(`${origin}/shop`)).text()).toBe('of the app');
  });

  test.each([
    ['trustedProxies: 1', { trustedProxies: 1 }, {}, ''],
    ['trustedProxies: 2, which wins over app.proxy', { trustedProxies: 2 }, { proxy: true }, ', 10.0.0.1'],
    ['app.proxy alone', {}, { proxy: true }, ''],
  ])('with %s, a stranger can neither lock others out nor forge an address', async (_name, options, koa, after) => {
    const { origin } = await embed((app, oauth) => Object.assign(app, koa).use(oauth.routes()), {
      issuer,
      throttle,
      ...options,
    });
    await expectOnlyTheStrangerBanned(origin, after);
  });

  test('an app that ends TLS itself need state nothing', async () => {
    const { database } = await emptyDatabase();
    const oauth = await createAuthorizationServer({ issuer, database, secret: SECRET, log: { level: 'silent' } });
    afterwards(() => oauth.close());
    const { cert, private: key } = await generate([{ name: 'commonName', value: 'localhost' }], {
      algorithm: 'sha256',
    });
    const server = createServer(
      { cert, key },
      Object.assign(new Koa(), { silent: true }).use(oauth.routes()).callback(),
    );
    await once(server.listen(0, '127.0.0.1'), 'listening');
    afterwards(() => server.close());
    async function statusWith(headers) {
      const target = { host: '127.0.0.1', port: server.address().port, path: '/readyz', servername: 'localhost' };
      const [response] = await once(get({ ...target, ca: cert, agent: false, headers }), 'response');
      return response.resume().statusCode;
    }
    expect(await statusWith({})).toBe(200);
    // As from a proxy that encrypts again.
    expect(await statusWith({ 'x-forwarded-for': '192.0.2.1' })).toBe(500);
  });
});
