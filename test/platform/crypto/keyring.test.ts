import { expect, test } from 'vitest';
import { createKeyring } from '../../../src/platform/crypto/keyring.js';

const [old, rotating, next] = [createKeyring(['old']), createKeyring(['new', 'old']), createKeyring(['new'])];

test('a sealed value opens only whole, for its purpose and with its secret', async () => {
  const sealed = await old.seal('a', { value: 1 });
  expect(await old.open('a', sealed)).toEqual({ value: 1 });
  expect(await old.open('b', sealed)).toBeUndefined();
  expect(await next.open('a', sealed)).toBeUndefined();
  expect(await old.open('a', sealed.slice(0, -3))).toBeUndefined();
});

test('a change to any part of a sealed value keeps it shut', async () => {
  const sealed = await old.seal('a', 'Grüße 👋');
  expect(await old.open('a', sealed)).toBe('Grüße 👋');
  const parts = sealed.split('.');
  const changes = [(part) => `${part[0] === 'A' ? 'B' : 'A'}${part.slice(1)}`, (part) => `${part}AAAA`, () => '.'];
  for (const change of changes)
    for (const [index, part] of parts.entries())
      expect(await old.open('a', parts.with(index, change(part)).join('.'))).toBeUndefined();
  // GCM would take a shortened tag, which is easier to guess.
  expect(await old.open('a', sealed.slice(0, -6))).toBeUndefined();
  expect(await old.open('a', '')).toBeUndefined();
});

test('a signature holds only for its text, purpose and secret', () => {
  const signature = old.sign('a', 'text');
  expect(old.verify('a', 'text', signature)).toBe(true);
  expect([
    old.verify('a', 'other', signature),
    old.verify('b', 'text', signature),
    next.verify('a', 'text', signature),
  ]).not.toContain(true);
});

test('during a rotation the old secret still opens, and the new one seals', async () => {
  expect(await rotating.open('a', await old.seal('a', 1))).toBe(1);
  expect(rotating.verify('a', 'text', old.sign('a', 'text'))).toBe(true);
  expect(await next.open('a', await rotating.seal('a', 1))).toBe(1);
});
