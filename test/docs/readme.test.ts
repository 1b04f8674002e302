// Runs the README's samples as they are written, but for their ports.
import { mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { grantry, issuerOf, ROOT, run, variablesOf } from '../support/command.js';
import { emptyDatabase } from '../support/database.js';
import { scratchFolder } from '../support/lifetime.js';
import { protocolOf } from '../support/protocol.js';
import { freePort } from '../support/server.js';

const readme = readFileSync(`${ROOT}README.md`, 'utf8');
const sampleUnder = (heading) => /```\w+\n(.*?)```/s.exec(readme.split(`## ${heading}\n`)[1])[1];
const shop = { client_id: 'shop', client_secret: 'a-secret', redirect_uris: ['https://shop.example.com/callback'] };

test('the settings file gives a client and a user that work', async () => {
  const cwd = scratchFolder({
    'config/local.yaml': sampleUnder('On its own'),
    '.env': `SHOP_SECRET=${shop.client_secret}\nADMIN_PASSWORD="the admin password"`,
  });
  const server = protocolOf(
    await issuerOf(grantry(['serve', '--demo'], { cwd, env: variablesOf(await emptyDatabase()) })),
  );
  const tokens = await server.tokens(
    shop,
    {},
    { user: { email: 'admin@example.com', password: 'the admin password' } },
  );
  expect((await server.userinfo(tokens.access_token)).body.email).toBe('admin@example.com');
  expect((await server.clientCredentials(shop)).body.scope).toBe('invoices:read');
});

test('the app issues a token that the API accepts', async () => {
  const [appPort, apiPort] = [await freePort(), await freePort()];
  const withPorts = (sample) => sample.replace(/3000|4000/g, (port) => (port === '3000' ? appPort : apiPort));
  const ownLogin = `router.get('/login', oauth.session(), (ctx) => {
    ctx.session.user = { id: 'reader', authTime: Math.floor(Date.now() / 1000) };
    ctx.redirect(ctx.query.next);
  });`;
  const cwd = scratchFolder({
    'app.mjs': withPorts(sampleUnder('Inside your Koa app')) + ownLogin,
    'api.mjs': withPorts(sampleUnder('In front of an API')),
  });
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/grantry'));
  for (const name of ['koa', '@koa']) symlinkSync(join(ROOT, 'node_modules', name), join(cwd, 'node_modules', name));
  const { dataDir, database } = await emptyDatabase();
  symlinkSync(dataDir, join(cwd, '.grantry'));

  for (const file of ['app.mjs', 'api.mjs']) {
    run(process.execPath, [file], { cwd, env: { SHOP_SECRET: shop.client_secret, DATABASE_URL: database } });
  }
  const app = protocolOf(`http://localhost:${appPort}`);
  const invoices = (headers) => fetch(`http://127.0.0.1:${apiPort}/invoices`, { headers });
  await vi.waitFor(() => Promise.all([app.request('/healthz'), invoices()]), 50_000);

  const { access_token } = await app.tokens(shop);
  expect(await (await invoices({ authorization: `Bearer ${access_token}` })).json()).toEqual({ owner: 'reader' });
  expect((await invoices()).status).toBe(401);
});
