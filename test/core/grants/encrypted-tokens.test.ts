import { randomBytes } from 'node:crypto';
import { CompactEncrypt, decodeProtectedHeader, UnsecuredJWT } from 'jose';
import { expect, test } from 'vitest';
import { bearer } from '../../../src/guard/index.js';
import { apiOf, guardedBy, oneSecond, serviceToken } from '../../support/api.js';
import { API, INTROSPECTOR, OWNER, REPORTS, SETTINGS, SHOP, SPA, WORKER } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const [key, newKey] = [randomBytes(32).toString('base64'), randomBytes(32).toString('hex')];
const [billing, reports] = SETTINGS.resources;
const withKey = (encryptionKey) => ({ resources: [{ ...billing, encryptionKey }, reports] });
const server = await serve(withKey(key));
const api = await guardedBy(bearer(apiOf(server, { encryptionKey: `${key}\n` })));

test("only that resource's tokens are encrypted, and the guard, introspection and userinfo read them", async () => {
  const { access_token } = await server.tokens(SHOP);
  expect(decodeProtectedHeader(access_token)).toMatchObject({ alg: 'dir', enc: 'A256GCM' });
  expect(decodeProtectedHeader(await serviceToken(server, WORKER, { resource: REPORTS })).alg).toBe('ES256');

  expect((await api.call(access_token)).body).toMatchObject({ id: OWNER.id, roles: ['admin'] });
  expect(await server.introspect(INTROSPECTOR, access_token)).toMatchObject({ active: true, sub: OWNER.id });
  expect((await server.userinfo(access_token)).body.email).toBe(OWNER.email);
});

test('a client cannot read its own token through introspection', async () => {
  for (const client of [SPA, SHOP]) {
    const { access_token } = await server.tokens(client);
    expect(await server.introspect(client, access_token)).toEqual({ active: false });
    expect(await server.introspect(INTROSPECTOR, access_token)).toMatchObject({ active: true, roles: ['admin'] });
  }
  const readable = await serviceToken(server, WORKER, { resource: REPORTS });
  expect(await server.introspect(WORKER, readable)).toMatchObject({ active: true });
});

test('a guard without the key refuses them, unless it introspects', async () => {
  const token = await serviceToken(server, WORKER);
  for (const [options, expected] of [
    [{}, '401 token_foreign'],
    [{ encryptionKey: newKey }, '401 token_foreign'],
    [{ encryptionKey: [newKey, key] }, 'ok'],
    [{ introspect: true }, 'ok'],
  ]) {
    expect(await (await guardedBy(bearer(apiOf(server, options)))).outcome(token)).toBe(expected);
  }
});

test('the key is no licence to make tokens, and a damaged token is refused', async () => {
  const token = await serviceToken(server, WORKER);
  const unsigned = new UnsecuredJWT((await api.call(token)).body.details).encode();
  const forged = await new CompactEncrypt(Buffer.from(unsigned))
    .setProtectedHeader({ alg: 'dir', enc: 'A256GCM', aud: API })
    .encrypt(Buffer.from(key, 'base64'));
  const damaged = [0, 1, 2, 3, 4].map((part) => token.split('.').with(part, 'AAAA').join('.'));
  for (const bad of [forged, ...damaged]) {
    expect([(await api.call(bad)).status, (await server.userinfo(bad)).status]).toEqual([401, 401]);
    expect(await server.introspect(INTROSPECTOR, bad)).toEqual({ active: false });
  }
});

test("a user's and a service's token can be revoked", async () => {
  const tokens = new Map([
    [SHOP, (await server.tokens(SHOP)).access_token],
    [WORKER, await serviceToken(server, WORKER)],
  ]);
  for (const [client, token] of tokens) await server.revoke(client, token);
  await oneSecond();
  for (const token of tokens.values()) {
    expect(await api.outcome(token)).toBe('401 token_revoked');
    expect(await server.introspect(INTROSPECTOR, token)).toEqual({ active: false });
  }
});

test('during a rotation the first key encrypts, and the old one still decrypts', async () => {
  const before = await serve(withKey(key));
  const old = await serviceToken(before, WORKER);
  const after = await before.restart(withKey([newKey, key]));
  const { outcome } = await guardedBy(bearer(apiOf(after, { encryptionKey: newKey })));
  expect(await outcome(await serviceToken(after, WORKER))).toBe('ok');
  expect((await after.introspect(INTROSPECTOR, old)).active).toBe(true);
});
