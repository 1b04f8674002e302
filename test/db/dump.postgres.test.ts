import { execFileSync } from 'node:child_process';
import { expect, test } from 'vitest';
import { createAgent } from '../support/agent.js';
import { emptyDatabase, queryPostgres } from '../support/database.js';
import { MEMBER, OWNER, SECRET, SETTINGS, SHOP, WORKER } from '../support/fixtures.js';
import { embed } from '../support/server.js';

test('a dump holds no code, token, session id, password, API key, client secret or private key', async () => {
  const storage = await emptyDatabase();
  const server = await embed((app, oauth) => app.use(oauth.routes()), storage);
  const { key } = await server.oauth.apiKeys.create(OWNER.id, { scopes: 'invoices:read' });
  const agent = createAgent();
  const [usedCode, unusedCode] = [await server.code(SHOP, {}, { agent }), await server.code(SHOP, {}, { agent })];
  const first = (await server.redeem(SHOP, usedCode)).body;
  const second = (await server.refresh(SHOP, first.refresh_token)).body;
  const { access_token: revoked } = (await server.clientCredentials(WORKER)).body;
  await server.revoke(WORKER, revoked);
  const waiting = await agent.visit(server.authorizeUrl(SHOP, { prompt: 'login', id_token_hint: first.id_token }));
  await agent.submit(waiting, { username: MEMBER.password, password: 'typed into the wrong field' });

  const dump = execFileSync('pg_dump', [storage.database], { encoding: 'utf8' });
  const tables = await queryPostgres(storage.database, "select tablename from pg_tables where schemaname = 'grantry'");
  for (const { tablename } of tables) expect(dump).toMatch(new RegExp(`COPY grantry.${tablename} .*\\n[^\\\\]`));

  const secrets = [
    ...[usedCode, unusedCode, revoked, SECRET, OWNER.password, MEMBER.password, waiting.url.searchParams.get('resume')],
    ...[first, second].flatMap(({ access_token, refresh_token, id_token }) => [access_token, refresh_token, id_token]),
    ...SETTINGS.clients.flatMap(({ client_secret }) => client_secret ?? []),
    ...agent.cookies.values(),
    key.slice(-41, -9),
  ];
  // Also as it would be if some column merely encoded it.
  const decoded = dump
    .match(/[\w+/-]{16,}/g)
    .flatMap((word) => ['base64', 'hex'].map((as) => Buffer.from(word, as).toString()));
  const everything = [dump, ...decoded].join('\n');
  for (const secret of secrets) expect(everything).not.toContain(secret.slice(-40));
  expect(everything).not.toMatch(/"(d|p|q|k)": ?"|PRIVATE KEY/);

  // Nor is what the dump does hold accepted in their place.
  const [sessionCookie] = [...agent.cookies].find(([name]) => name.includes('session'));
  for (const word of new Set(dump.match(/(?<![\w-])[\w-]{43}(?![\w-])/g))) {
    expect((await server.redeem(SHOP, word)).status).toBe(400);
    expect((await server.refresh(SHOP, word)).status).toBe(400);
    const thief = createAgent({ cookies: new Map([[sessionCookie, word]]) });
    expect((await thief.send(server.authorizeUrl(SHOP, { prompt: 'none' }))).answer.error).toBe('login_required');
  }
});
