// An instance does not verify a token that it has just signed. That must let no other token through.
import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { noteSigned, wasSignedHere } from '../../../src/core/grants/signed-tokens.js';
import { INTROSPECTOR, WORKER } from '../../support/fixtures.js';
import { embed } from '../../support/server.js';

const server = await embed((app, oauth) => app.use(oauth.routes()));
const newToken = async () => (await server.clientCredentials(WORKER)).body.access_token;
const isActive = async (token) => (await server.introspect(INTROSPECTOR, token)).active;

test('a token is known only whole and under the same keys, and most of the latest ones are', () => {
  const keys = {};
  const tokens = Array.from({ length: 10_000 }, (_, index) => `token ${index}`);
  for (const token of tokens) noteSigned(keys, token);
  expect(tokens.filter((token) => wasSignedHere(keys, token)).length).toBeGreaterThan(9000);
  expect(tokens.filter((token) => wasSignedHere(keys, `${token}.`) || wasSignedHere({}, token))).toEqual([]);
});

test('parts of tokens that were just signed do not make another token', async () => {
  expect(await isActive(await newToken())).toBe(true);
  const [token, other] = [await newToken(), await newToken()];
  const [header, payload, signature] = token.split('.');
  const widened = Buffer.from(JSON.stringify({ ...decodeJwt(token), scope: 'all' })).toString('base64url');
  expect(await isActive(`${header}.${widened}.${signature}`)).toBe(false);
  expect(await isActive(`${header}.${payload}.${other.split('.')[2]}`)).toBe(false);
  expect(await isActive(token)).toBe(true);
});
