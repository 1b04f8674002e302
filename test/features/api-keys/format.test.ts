import fc from 'fast-check';
import { expect, test } from 'vitest';
import { generateKey, parseKey } from '../../../src/features/api-keys/format.js';
import { API_KEY_SETTINGS } from '../../../src/features/api-keys/settings.js';
import { parseSettings } from '../../../src/server/settings.js';
import { EXAMPLE, EXAMPLE_PARTS, sealed } from './foreign-keys.js';

const SEEDED = { seed: 20_260_101, numRuns: 300 };
const formatOf = (settings) => API_KEY_SETTINGS.apiKeys.parse(settings);
// Few characters, so that underscores turn up everywhere.
const part = (length) => fc.string({ unit: fc.constantFrom(...'_aZ0'), minLength: length, maxLength: length });
const samples = fc
  .record({
    prefix: fc.integer({ min: 1, max: 12 }).chain(part),
    identifier: fc.integer({ min: 8, max: 64 }).chain(part),
    secret: fc.integer({ min: 16, max: 72 }).chain(part),
    version: fc.constantFrom(1, 2),
  })
  .map(({ prefix, identifier, secret, version }) => ({
    parts: { identifier, secret },
    key: sealed(`${prefix}_${identifier}${version === 1 ? '_' : ''}${secret}`),
    formats: formatOf({
      fallbacks: [{ prefix, version, identifierLength: identifier.length, secretLength: secret.length }],
    }).fallbacks,
  }));

test("kynx/api-key-generator's example key is read, and only under its own prefix and letter case", () => {
  expect(parseKey(EXAMPLE, [formatOf({ prefix: 'myco_sandbox' })])).toEqual([EXAMPLE_PARTS]);
  for (const prefix of ['myco', 'MYCO_sandbox', 'myco_sandbox_'])
    expect(parseKey(EXAMPLE, [formatOf({ prefix })])).toEqual([]);
  expect(parseKey(EXAMPLE.replace('69e51b54', '69E51B54'), [formatOf({ prefix: 'myco_sandbox' })])).toEqual([]);
});

test('a key of either layout gives back its parts, wherever it has underscores', () => {
  fc.assert(
    fc.property(samples, ({ key, formats, parts }) => void expect(parseKey(key, formats)).toEqual([parts])),
    SEEDED,
  );
});

test('a key with any one character changed, lost or added is not read', () => {
  const slips = fc.constantFrom('', '_', 'a', 'A', ' ', '\n', 'é');
  fc.assert(
    fc.property(samples, fc.nat(), fc.nat(1), slips, ({ key, formats }, place, removed, added) => {
      const at = place % key.length;
      const changed = `${key.slice(0, at)}${added}${key.slice(at + removed)}`;
      fc.pre(changed !== key);
      expect(parseKey(changed, formats)).toEqual([]);
    }),
    SEEDED,
  );
});

test('a right checksum does not save a key of another length or alphabet', () => {
  const extra = fc.string({ unit: 'binary', minLength: 1 });
  fc.assert(
    fc.property(samples, extra, ({ key, formats }, more) => {
      const [whole, short] = [key.slice(0, -9), key.slice(0, -10)];
      for (const body of [whole + more, short, `${short}-`, more]) expect(parseKey(sealed(body), formats)).toEqual([]);
    }),
    SEEDED,
  );
});

test('a new key follows the settings', () => {
  expect(generateKey(formatOf({})).key).toMatch(/^grantry_\w{40}_[\da-f]{8}$/);
  const format = formatOf({ prefix: 'a_b', identifierLength: 10, secretLength: 24, alphabet: '0123456789abcdef' });
  const { key, identifier, secret } = generateKey(format);
  expect(key).toMatch(/^a_b_[\da-f]{34}_[\da-f]{8}$/);
  expect(key).toBe(sealed(`a_b_${identifier}${secret}`));
});

test.each([
  [{ identifierLength: 7 }, /identifierLength must be a whole number from 8/],
  [{ secretLength: 23 }, /secretLength must be a whole number from 24/],
  [{ alphabet: 'a-zA-Z0-9_' }, /alphabet must list at least 16 .* each written out/],
  [{ alphabet: 'a'.repeat(16) }, /alphabet must list each character once/],
  [{ prefix: 'my.co' }, /prefix must be/],
  [{ fallbacks: [{ version: 1 }] }, /fallbacks\[0\]\.prefix is missing/],
])('the settings %j are refused', (apiKeys, message) => {
  expect(() => parseSettings({ apiKeys })).toThrow(message);
});
