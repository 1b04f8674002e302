import { generateKeyPairSync, randomBytes } from 'node:crypto';
import { SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { bearer } from '../../src/guard/index.js';
import { guardedBy } from '../support/api.js';
import { SHOP } from '../support/fixtures.js';
import { serve } from '../support/server.js';

const elsewhere = { issuer: 'legacy', audience: 'billing' };
const secret = randomBytes(16).toString('hex');
const pemOf = (key) => key.export({ type: 'spki', format: 'pem' });
const ago = (seconds) => Math.floor(Date.now() / 1000) - seconds;
const sign = (alg, key, claims = {}, typ = 'at+jwt') =>
  new SignJWT({ iss: 'legacy', aud: 'billing', sub: 'u', exp: ago(-600), ...claims })
    .setProtectedHeader({ alg, typ })
    .sign(typeof key === 'string' ? Buffer.from(key) : key);

test.each([
  ['EdDSA', 'ed25519', {}],
  ['ES256', 'ec', { namedCurve: 'P-256' }],
  ['ES512', 'ec', { namedCurve: 'P-521' }],
  ['RS256', 'rsa', { modulusLength: 2048 }],
  ['PS384', 'rsa', { modulusLength: 2048 }],
])('a public key for %s works as PEM, JWK or KeyObject, and never as an HMAC secret', async (alg, type, options) => {
  const [{ publicKey, privateKey }, other] = [1, 2].map(() => generateKeyPairSync(type, options));
  const pem = pemOf(publicKey);
  for (const form of [pem, pem.replaceAll('\n', '\r\n'), publicKey.export({ format: 'jwk' }), publicKey]) {
    const { outcome } = await guardedBy(bearer({ ...elsewhere, publicKey: form }));
    expect(await outcome(await sign(alg, privateKey))).toBe('ok');
    expect(await outcome(await sign(alg, other.privateKey))).toBe('401 token_invalid');
    expect(await outcome(await sign('HS256', pem))).toBe('401 token_invalid');
  }
});

test('with a secret, each kind of bad token has its code', async () => {
  const { outcome } = await guardedBy(bearer({ ...elsewhere, secret }));
  for (const [token, expected] of [
    [sign('HS256', secret), 'ok'],
    [sign('HS256', `${secret}!`), '401 token_invalid'],
    [sign('HS512', secret), '401 token_invalid'],
    [sign('HS256', secret, {}, 'JWT'), '401 token_invalid'],
    [sign('HS256', secret, { sub: undefined }), '401 token_invalid'],
    [sign('HS256', secret, { iss: 'other' }), '401 token_foreign'],
    [sign('HS256', secret, { aud: 'other' }), '401 wrong_audience'],
    [sign('HS256', secret, { exp: ago(60) }), '401 token_expired'],
    [sign('HS256', secret, { cnf: { jkt: 'key' } }), '401 proof_missing'],
  ]) {
    expect(await outcome(await token)).toBe(expected);
  }
});

test('typ and clockTolerance widen what is taken', async () => {
  for (const typ of ['JWT', false]) {
    const { outcome } = await guardedBy(bearer({ ...elsewhere, secret, typ, clockTolerance: 300 }));
    expect(await outcome(await sign('HS256', secret, { exp: ago(60) }, 'JWT'))).toBe('ok');
    expect(await outcome(await sign('HS256', secret, {}, 'other'))).toBe(typ ? '401 token_invalid' : 'ok');
  }
});

test("a role that is no list is no role, and a foreign issuer is not named in the API's metadata", async () => {
  const audience = 'https://api.example';
  const { call } = await guardedBy(bearer({ ...elsewhere, audience, secret }));
  const token = await sign('HS256', secret, { aud: audience, roles: 'administrator', scope: ['a', 'b'] });
  expect((await call(token)).body).toMatchObject({ roles: [], scopes: ['a', 'b'] });
  expect((await call()).headers.get('www-authenticate')).toMatch(/^Bearer, DPoP algs="[^"]+"$/);
});

test('a weak, missing or misplaced key is refused at the start', () => {
  const { publicKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
  for (const [options, message] of [
    [{ secret: secret.slice(1) }, 'at least 32 bytes'],
    [{ secret: undefined }, 'at least 32 bytes'],
    [{ secret: pemOf(publicKey) }, 'Pass it as publicKey'],
    [{ publicKey }, 'at least 2048 bits'],
    [{ publicKey: undefined }, 'cannot read publicKey'],
    [{ publicKey: 'key.pem' }, 'cannot read publicKey'],
    [{ secret, publicKey }, 'only one of'],
    [{ secret, client: { id: 'a', secret } }, 'only one of'],
  ]) {
    expect(() => bearer({ ...elsewhere, ...options })).toThrow(message);
  }
});

test("with the issuer as audience, a public key refuses Grantry's sign-in-only token and takes a foreign one", async () => {
  const server = await serve({ resources: [] });
  const { access_token } = await server.tokens(SHOP, { scope: 'openid' });
  const { keys } = (await server.request('/oauth2/jwks')).body;
  const own = { issuer: server.issuer, audience: server.issuer };
  const forGrantry = await guardedBy(bearer({ ...own, publicKey: keys.find(({ alg }) => alg === 'EdDSA') }));
  expect(await forGrantry.outcome(access_token)).toBe('401 wrong_audience');
  expect(await forGrantry.outcome((await server.tokens(SHOP)).access_token)).toBe('ok');

  const { publicKey, privateKey } = generateKeyPairSync('ed25519');
  const forAnother = await guardedBy(bearer({ issuer: 'legacy', audience: 'legacy', publicKey }));
  expect(await forAnother.outcome(await sign('EdDSA', privateKey, { aud: 'legacy', client_id: 'app' }))).toBe('ok');
});
