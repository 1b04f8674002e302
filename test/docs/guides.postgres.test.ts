// The guides that need PostgreSQL.
import { join } from 'node:path';
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { createAgent } from '../support/agent.js';
import { emptyDatabase, queryPostgres } from '../support/database.js';
import { SECRET } from '../support/fixtures.js';
import { scratchFolder } from '../support/lifetime.js';
import { freePort } from '../support/server.js';
import { follow, shownOnce } from './guide.js';

const SLOW = { timeout: 180_000 };

test('embed in an app', SLOW, async () => {
  const [{ database }, port] = [await emptyDatabase(), await freePort()];
  const guide = follow('embed-in-an-app', { 3000: port }, { DATABASE_URL: database });
  await queryPostgres(database, guide.next('sql'));
  for (const file of ['oauth.mjs', 'login.mjs', 'app.mjs']) guide.save('js', file);
  await guide.start();

  const agent = createAgent();
  const { url } = await agent.visit(guide.next('text').trim());
  const signIn = (password, origin = url.origin) =>
    agent.visit(url, { form: { email: 'member@example.com', password }, headers: { origin } });
  expect((await signIn('a wrong password')).status).toBe(400);
  expect((await signIn('plum ladder orbit seven', 'https://elsewhere.example')).status).toBe(403);
  const { answer } = await agent.submit(await signIn('plum ladder orbit seven'), { decision: 'allow' });

  const tokens = JSON.parse(await guide.type({ CODE: answer.code }));
  expect(decodeJwt(tokens.access_token)).toMatchObject({ sub: '1', aud: 'https://api.example.com' });
  expect(decodeJwt(tokens.id_token)).toMatchObject({ sub: '1' });
  expect(guide.unread).toEqual([]);
});

test.each(['init', 'variables'])('go to production, with %s', SLOW, async (way) => {
  const [{ database }, PORT] = [await emptyDatabase(), await freePort()];
  const issuer = `https://localhost:${await freePort()}`;
  const replacements = {
    'postgres://grantry:password@db.example.com/grantry?sslmode=verify-full': database,
    'https://auth.example.com': issuer,
    '/run/secrets/grantry': join(scratchFolder({ secret: SECRET }), 'secret'),
  };
  // A public issuer would turn the production checks on by itself.
  const guide = follow('go-to-production', replacements, { PORT, NODE_ENV: 'production' });
  const setUp = { init: guide.next('sh'), variables: guide.next('sh') };
  const password = shownOnce(await guide.type({}, setUp[way]));
  const exported = way === 'variables' ? setUp.variables.replace(/^npx .*/m, '') : '';
  await guide.start(exported + guide.next('sh'));

  // test/peers/nginx.test.ts runs this sample. Without a proxy, nothing responds at the issuer.
  guide.next('nginx');
  const findings = await guide.type({}, exported + guide.next('sh'));
  expect(findings).toMatch(/^warning +issuer/m);
  expect(findings).toContain('Errors: 0. Warnings: 1.');

  const agent = createAgent({ reach: (url) => url.replace(issuer, `http://127.0.0.1:${PORT}`) });
  const page = await agent.complete(`${issuer}/admin`, { email: 'admin@example.com', password });
  expect({ status: page.status, path: page.url.pathname }).toEqual({ status: 200, path: '/admin' });
  expect(guide.unread).toEqual([]);
});
