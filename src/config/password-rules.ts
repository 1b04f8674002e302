// What a new password must be, after NIST SP 800-63B: long enough and not a likely guess, with no rules of composition.
import { createRequire } from 'node:module';

const SHORTEST = 8;
const LONGEST = 256;

interface Owner {
  email?: string;
  username?: string;
  name?: string;
}

let common: Set<string> | undefined;

/** Why a password is unfit, to follow "The password". Undefined if it is fit. It never quotes the password. */
export function passwordFault(password: string, { email, username, name }: Owner = {}): string | undefined {
  // Composed, an accent counts once on every keyboard. NFKC would make eighteen characters of one ligature.
  const { length } = [...password.normalize('NFC')];
  if (length < SHORTEST) return `must have at least ${SHORTEST} characters`;
  if (length > LONGEST) return `must have at most ${LONGEST} characters`;

  const folded = fold(password);
  const names = [email, email?.split('@')[0], username, name].map((each) => lettersOf(each ?? ''));
  if (names.filter(Boolean).includes(lettersOf(password))) return "must not be the user's own name or address";
  if (/^(.{1,4})\1+$/su.test(folded) || isRun(folded)) return 'must not be a repetition or a run of characters';
  return isCommon(folded) ? 'is among the most common ones, which are guessed first' : undefined;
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
