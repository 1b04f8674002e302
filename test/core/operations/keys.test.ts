import { decodeProtectedHeader } from 'jose';
import { expect, test } from 'vitest';
import { bearer } from '../../../src/guard/index.js';
import { apiOf, guardedBy, oneSecond, serviceToken } from '../../support/api.js';
import { INTROSPECTOR, SHOP, WORKER } from '../../support/fixtures.js';
import { serve } from '../../support/server.js';

const kidOf = (token) => decodeProtectedHeader(token).kid;
const published = async (server) => (await server.request('/oauth2/jwks')).body.keys.map(({ kid }) => kid);
const statesOf = ({ items }) => items.filter(({ alg }) => alg === 'EdDSA').map(({ state }) => state);

/** Lets the time pass for the keys. */
async function later(server, interval) {
  await server.sql(
    'update grantry.signing_keys set signs_from = signs_from - $1::interval, signs_until = signs_until - $1::interval',
    [interval],
  );
  return statesOf(await server.perform('keys list', {}));
}

test('a key is published before it signs, and until its last token has expired', async () => {
  const server = await serve();
  const before = await server.tokens();
  expect(statesOf(await server.perform('keys rotate', {}))).toEqual(['next', 'signing']);
  const announced = await published(server);
  expect(announced).toHaveLength(6);
  expect(kidOf(await serviceToken(server, WORKER))).toBe(kidOf(before.access_token));

  expect(await later(server, '11 minutes')).toEqual(['signing', 'retiring']);
  const after = await server.tokens();
  for (const type of ['access_token', 'id_token']) {
    expect(kidOf(after[type])).not.toBe(kidOf(before[type]));
    expect(announced).toContain(kidOf(after[type]));
  }
  expect((await server.userinfo(before.access_token)).status).toBe(200);
  expect(await later(server, '59 minutes')).toEqual(['signing', 'retiring']);

  expect(await later(server, '6 minutes')).toEqual(['signing', 'retired']);
  expect(await published(server)).toHaveLength(3);
  expect((await server.userinfo(before.access_token)).status).toBe(401);
  expect(await server.code(SHOP, { id_token_hint: before.id_token })).toBeDefined();
  expect((await server.refresh(SHOP, before.refresh_token)).status).toBe(200);

  const restarted = await server.restart();
  expect(await restarted.sql('select from grantry.signing_keys where sealed_private_jwk is not null')).toHaveLength(3);
});

test('a key is kept for the longest life that its tokens ever had', async () => {
  const server = await (await serve({ tokens: { accessTtl: '1d' } })).restart({ tokens: {} });
  await server.perform('keys rotate', { publishAhead: '0s' });
  expect(await later(server, '23 hours')).toEqual(['signing', 'retiring']);
});

test('rotations that overlap make one set of keys', async () => {
  const server = await serve();
  await Promise.all([1, 2, 3].map(() => server.perform('keys rotate', {})));
  expect(statesOf(await server.perform('keys rotate', { publishAhead: '0s' }))).toEqual(['signing', 'retiring']);
});

test('keys rotate on a schedule, under traffic, with no failed request', async () => {
  const server = await serve({ keys: { rotateEvery: '3s', publishAhead: '2s' } });
  const api = await guardedBy(bearer(apiOf(server)));
  const kids = new Set();
  for (let round = 0; kids.size < 3 && round < 20_000; round++) {
    const token = await serviceToken(server, WORKER);
    kids.add(kidOf(token));
    expect(await api.outcome(token)).toBe('ok');
  }
  expect(kids.size).toBe(3);
  expect((await server.perform('audit list', { search: 'keys rotate' })).items[0]).toMatchObject({ via: 'schedule' });
});

test('a withdrawn key stops working everywhere at once, and another signs', async () => {
  const server = await serve();
  const api = await guardedBy(bearer(apiOf(server)));
  const { access_token: token, refresh_token } = await server.tokens();
  expect(await api.outcome(token)).toBe('ok');

  expect(statesOf(await server.perform('keys withdraw', { kid: kidOf(token) }))).toEqual(['signing']);
  expect(await published(server)).not.toContain(kidOf(token));
  expect((await server.introspect(INTROSPECTOR, token)).active).toBe(false);
  await oneSecond();
  expect(await api.outcome(token)).toBe('401 token_revoked');
  expect(await api.outcome((await server.refresh(SHOP, refresh_token)).body.access_token)).toBe('ok');
});

test('whichever key of a rotation is withdrawn, exactly one signs', async () => {
  const server = await serve();
  for (const [state, left] of [
    ['next', 'signing'],
    ['signing', 'next'],
  ]) {
    const { items } = await server.perform('keys rotate', {});
    const kid = (wanted) => items.find((key) => key.alg === 'EdDSA' && key.state === wanted).kid;
    expect(statesOf(await server.perform('keys withdraw', { kid: kid(state) }))).toEqual(['signing']);
    expect(kidOf(await serviceToken(server, WORKER))).toBe(kid(left));
  }
  expect(await later(server, '1 day')).toEqual(['signing']);
});
