// What a new password must be, after NIST SP 800-63B: long enough and not a likely guess, with no rules of composition.
import { createRequire } from 'node:module';

export const SHORTEST = 8;
export const LONGEST = 256;

export interface Owner {
  email?: string;
  username?: string;
  name?: string;
}

let common: Set<string> | undefined;

const FAULTS = {
  short: `must have at least ${SHORTEST} characters`,
  long: `must have at most ${LONGEST} characters`,
  personal: "must not be the user's own name or address",
  pattern: 'must not be a repetition or a run of characters',
  common: 'is among the most common ones, which are guessed first',
};

/** Why a password is unfit, to follow "The password". Undefined if it is fit. It never quotes the password. */
export function passwordFault(password: string, owner?: Owner): string | undefined {
  const rule = brokenPasswordRule(password, owner);
  return rule && FAULTS[rule];
}

export function brokenPasswordRule(
  password: string,
  { email, username, name }: Owner = {},
): keyof typeof FAULTS | undefined {
  // Composed, an accent counts once on every keyboard. NFKC would make eighteen characters of one ligature.
  const { length } = [...password.normalize('NFC')];
  if (length < SHORTEST) return 'short';
  if (length > LONGEST) return 'long';

  const folded = fold(password);
  const names = [email, email?.split('@')[0], username, name].map((each) => lettersOf(each ?? ''));
  if (names.filter(Boolean).includes(lettersOf(password))) return 'personal';
  if (/^(.{1,4})\1+$/su.test(folded) || isRun(folded)) return 'pattern';
  return isCommon(folded) ? 'common' : undefined;
}

const fold = (text: string): string => text.normalize('NFKC').toLowerCase();

/** A year or a mark after a name is the first thing that a guesser adds. */
const lettersOf = (text: string): string => fold(text).replace(/\P{L}{1,5}$|[\s.@_-]/gu, '');

function isRun(text: string): boolean {
  const points = [...text].map((character) => character.codePointAt(0) ?? 0);
  return [1, -1].some((step) => points.every((point, index) => point === (points[0] ?? 0) + index * step));
}

function isCommon(folded: string): boolean {
  if (!common) {
    // Tens of thousands of entries, which most starts never need.
    const list: typeof import('@zxcvbn-ts/language-common') = createRequire(import.meta.url)(
      '@zxcvbn-ts/language-common',
    );
    common = new Set(list.dictionary['passwords-common'].filter(({ length }) => length >= SHORTEST));
  }
  return common.has(folded);
}
