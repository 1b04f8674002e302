// What a new password must be, after NIST SP 800-63B: long enough and not a likely guess, with no rules of composition.

import { createRequire } from 'node:module';

export const MIN_PASSWORD_LENGTH = 8;
export const MAX_PASSWORD_LENGTH = 256;

export interface Owner {
  email?: string;
  username?: string;
  name?: string;
}

let common: Set<string> | undefined;

const FAULTS = {
  short: `must have at least ${MIN_PASSWORD_LENGTH} characters`,
  long: `must have at most ${MAX_PASSWORD_LENGTH} characters`,
  personal: "must not be the user's own name or address",
  pattern: 'must not be a repetition or a run of characters',
  common: 'is among the most common ones, which are guessed first',
};

/**
 * Returns why a password is refused, as the rest of a sentence that begins "The password", or undefined. It never
 * quotes the password.
 */
export function passwordFault(password: string, owner?: Owner): string | undefined {
  const rule = brokenPasswordRule(password, owner);
  return rule && FAULTS[rule];
}

export function brokenPasswordRule(
  password: string,
  { email, username, name }: Owner = {},
): keyof typeof FAULTS | undefined {
  // NFC counts an accented letter once, however it was typed. NFKC would expand one ligature to up to eighteen
  // characters.
  const { length } = [...password.normalize('NFC')];
  if (length < MIN_PASSWORD_LENGTH) return 'short';
  if (length > MAX_PASSWORD_LENGTH) return 'long';

  const folded = fold(password);
  const names = [email, email?.split('@')[0], username, name].map((each) => lettersOf(each ?? ''));
  if (names.filter(Boolean).includes(lettersOf(password))) return 'personal';
  if (/^(.{1,4})\1+$/su.test(folded) || isRun(folded)) return 'pattern';
  return isCommon(folded) ? 'common' : undefined;
}

const fold = (text: string): string => text.normalize('NFKC').toLowerCase();

/** Drops separators and a trailing year or symbol, which are the first things that an attacker adds to a name. */
const lettersOf = (text: string): string => fold(text).replace(/\P{L}{1,5}$|[\s.@_-]/gu, '');

function isRun(text: string): boolean {
  const points = [...text].map((character) => character.codePointAt(0) ?? 0);
  return [1, -1].some((step) => points.every((point, index) => point === (points[0] ?? 0) + index * step));
}

function isCommon(folded: string): boolean {
  if (!common) {
    // The list has tens of thousands of entries, so it is loaded only when a password is checked.
    const list: typeof import('@zxcvbn-ts/language-common') = createRequire(import.meta.url)(
      '@zxcvbn-ts/language-common',
    );
    common = new Set(list.dictionary['passwords-common'].filter(({ length }) => length >= MIN_PASSWORD_LENGTH));
  }
  return common.has(folded);
}
