import { expect, test } from 'vitest';
import { apiKey, basic, createGuard } from '../../src/guard/index.js';
import { EXAMPLE, EXAMPLE_PARTS, phpHash, sealed } from '../features/api-keys/foreign-keys.js';
import { keyServer } from '../features/api-keys/key-server.js';
import { apiOf, guardedBy, outcomeOf } from '../support/api.js';
import { OWNER } from '../support/fixtures.js';
import { embed } from '../support/server.js';

const as = (name, password) => ({ authorization: `Basic ${btoa(`${name}:${password}`)}` });
const guess = (index) => sealed(`${EXAMPLE.slice(0, -12)}${100 + index}`);

test('callers without an address do not ban each other, and each account is still throttled', async () => {
  const guard = createGuard([basic({ checkPassword: (id, password) => (password === 'right' ? { id } : undefined) })]);
  const codeOf = async (...given) =>
    (await guard(new Request('https://api.example', { headers: as(...given) }))).error?.code;
  for (let index = 0; index < 60; index++) expect(await codeOf(`user${index % 6}`, 'wrong')).toBe('wrong_credentials');
  expect([await codeOf('another', 'right'), await codeOf('user0', 'right')]).toEqual([undefined, 'banned']);
});

test("an outage of basic's source is 503 with its cause, and bans nobody", async () => {
  const fail = () => Promise.reject(new Error('the directory is down'));
  const { oauth } = await embed(() => {}, { users: [], userSource: { find: fail, checkPassword: fail } });
  const { call, errors } = await guardedBy(basic(oauth.userSource));
  for (let count = 0; count < 12; count++) {
    const answer = await call(undefined, { headers: as('someone', 'secret') });
    expect([outcomeOf(answer), answer.headers.get('retry-after')]).toEqual(['503 user_source_unavailable', '5']);
  }
  expect(errors).toHaveLength(12);
});

test("guesses at an imported key are the caller's 429, while the API's own wrong secret stays a 503", async () => {
  const { server, oauth } = await keyServer({ apiKeys: { prefix: 'myco_sandbox' }, throttle: { clientFailures: 2 } });
  const { identifier, secret } = EXAMPLE_PARTS;
  await oauth.apiKeys.import([{ identifier, hash: phpHash(secret), userId: OWNER.id, scopes: 'invoices:read' }]);
  const send = ({ call }, key) => call(undefined, { headers: { 'x-api-key': key } });

  const api = await guardedBy(apiKey(apiOf(server)));
  const answers = [];
  for (let index = 0; index < 40; index++) answers.push(await send(api, guess(index)));
  expect([...new Set(answers.map(outcomeOf))]).toEqual(['401 api_key_inactive', '429 banned']);
  expect(Number(answers.at(-1).headers.get('retry-after'))).toBeGreaterThan(5);
  const { key } = await oauth.apiKeys.create(OWNER.id, { scopes: 'invoices:read' });
  expect([outcomeOf(await send(api, key)), api.errors]).toEqual(['ok', []]);

  const misconfigured = await guardedBy(apiKey(apiOf(server, { client: { id: 'billing-api', secret: 'wrong' } })));
  for (const index of [0, 1, 2, 3]) {
    expect(outcomeOf(await send(misconfigured, guess(index)))).toBe('503 issuer_unavailable');
  }
  expect(String(misconfigured.errors.at(-1).cause ?? misconfigured.errors.at(-1))).toContain('429');
});
