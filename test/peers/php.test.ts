import { join } from 'node:path';
import { describe, expect, inject, test } from 'vitest';
import { ROOT, run } from '../support/command.js';
import { INTROSPECTOR, OWNER, WORKER } from '../support/fixtures.js';
import { scratchFolder } from '../support/lifetime.js';
import { serve } from '../support/server.js';

async function php(...args) {
  const started = run(inject('php'), args);
  if ((await started.exited) !== 0) throw new Error(started.output);
  return started.stdout;
}

const hashed = (algorithm) => php('-r', `echo password_hash($argv[1], ${algorithm});`, OWNER.password);
const HASHES = { bcrypt: await hashed('PASSWORD_BCRYPT'), argon2id: await hashed('PASSWORD_ARGON2ID') };
const htpasswd = Object.entries(HASHES)
  .map(([name, hash]) => `${name}:${hash}\n`)
  .join('');

const client = { ...WORKER, grant_types: ['client_credentials', 'password', 'refresh_token'] };
const server = await serve({
  clients: [client, INTROSPECTOR],
  users: [],
  userSource: { htpasswd: join(scratchFolder({ htpasswd }), 'htpasswd') },
});

async function post(body, path, fields) {
  const credentials = `${client.client_id}:${client.client_secret}`;
  const script = `${ROOT}test/peers/curl-client.php`;
  return JSON.parse(await php(script, server.url(path), credentials, body, JSON.stringify(fields)));
}

describe.each(['array', 'string'])('with raw Basic credentials and its fields as one %s', (body) => {
  test('curl gets a token, introspects it and revokes it', async () => {
    const answer = await post(body, '/oauth2/token', { grant_type: 'client_credentials', scope: 'invoices:read' });
    expect(answer).toMatchObject({ status: 200, body: { scope: 'invoices:read' } });
    const token = answer.body.access_token;
    expect((await post(body, '/oauth2/introspect', { token })).body.active).toBe(true);
    expect((await post(body, '/oauth2/revoke', { token })).status).toBe(200);
    expect((await post(body, '/oauth2/introspect', { token })).body.active).toBe(false);
  });

  test.each(Object.keys(HASHES))('the password grant checks the %s hash that PHP made', async (username) => {
    const attempt = (password) => post(body, '/oauth2/token', { grant_type: 'password', username, password });
    expect((await attempt('not the password')).body.error).toBe('invalid_grant');
    const { refresh_token } = (await attempt(OWNER.password)).body;
    expect((await post(body, '/oauth2/token', { grant_type: 'refresh_token', refresh_token })).status).toBe(200);
  });
});
