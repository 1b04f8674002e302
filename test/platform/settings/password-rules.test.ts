import fc from 'fast-check';
import { expect, test } from 'vitest';
import { passwordFault } from '../../../src/core/users/password-rules.js';
import { describePasswordFault } from '../../../src/features/account/password.js';
import { inEnglish } from '../../../src/platform/i18n/phrase.js';

const OWNER = { email: 'ada.lovelace@example.com', username: 'countess', name: 'Augusta King' };
const ofLength = (length) => 'plum tree over the harbour '.repeat(10).slice(0, length);

test.each([
  ['eight lower-case letters', 'vqzmtrkw'],
  ['only digits', '83920571'],
  ['words and spaces', 'plum tree over the harbour'],
  ['64 characters', ofLength(64)],
  ['256 characters', ofLength(256)],
  ['another script', '港の上の梅の木です'],
  ['emoji', '🌳🚢🌊🍑🏠🌙🐟🔔'],
  ['the name inside a sentence', 'the countess rows at dawn'],
])('a password of %s is fit', (_name, password) => {
  expect(passwordFault(password, OWNER)).toBeUndefined();
  expect(describePasswordFault(password, OWNER)).toBeUndefined();
});

test.each([
  ['', 'at least 8'],
  ['vqzmtrk', 'at least 8'],
  ['🌳🚢🌊🍑', 'at least 8'],
  ['éàüñç'.normalize('NFD'), 'at least 8'],
  ['\ufdfa', 'at least 8'],
  [ofLength(257), 'at most 256'],
  ['password', 'most common'],
  ['PassWord1', 'most common'],
  ['ｐａｓｓｗｏｒｄ', 'most common'],
  ['qwertyuiop', 'most common'],
  [' '.repeat(12), 'repetition'],
  ['xk7xk7xk7', 'repetition'],
  ['mnopqrstu', 'run'],
  ['98765432', 'run'],
  ['Ada.Lovelace@example.com', 'own name'],
  ['adalovelace', 'own name'],
  ['Countess1815!', 'own name'],
  ['augusta king', 'own name'],
])('the password %j is refused: %s', (password, fault) => {
  expect(passwordFault(password, OWNER)).toContain(fault);
  expect(inEnglish(describePasswordFault(password, OWNER))).toContain(fault);
});

test('a password gets the same verdict however its accents are composed', () => {
  const text = fc.string({ unit: fc.constantFrom(...'aéñÅ한ß 1'), minLength: 5, maxLength: 11 });
  const property = fc.property(text, (password) => {
    expect(passwordFault(password.normalize('NFD'), OWNER)).toBe(passwordFault(password.normalize('NFC'), OWNER));
  });
  fc.assert(property, { seed: 63 });
});
