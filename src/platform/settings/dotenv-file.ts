// Reads `.env`. dotenv cuts a value at an unquoted `#` and skips a line that it cannot read, both without a word.
// Either is refused here, but only for a variable that is looked up: the file may also hold other programs' variables.
import { parse } from 'dotenv';
import { SetupError } from './setup-error.js';

// A shell reads `#` as a comment only after a space, and as part of the value anywhere else.
const HASH_IN_A_WORD = /(?<=\S)#/g;
const PLACEHOLDER = '\0';

/** Returns the look-up of a variable in the text of a `.env` file. */
export function parseDotenv(text: string): (name: string) => string | undefined {
  const values = new Map(Object.entries(parse(text)));
  const uncut = new Map(Object.entries(parse(text.replace(HASH_IN_A_WORD, PLACEHOLDER))));

  return (name) => {
    const value = values.get(name);
    if (value !== uncut.get(name)?.replaceAll(PLACEHOLDER, '#')) {
      throw new SetupError(
        `${name} in .env has a #, which would cut its value short. Put the value in single quotes, or a space before a comment.`,
      );
    }
    const line = value === undefined ? lineThatSets(text, name) : 0;
    if (line > 0) {
      throw new SetupError(
        `Line ${line} of .env names ${name}, but does not set it. Write it as ${name}=value, and close every quote above it.`,
      );
    }
    return value;
  };
}

/** The number of the first line that is meant to set a variable, as in `set NAME=value` or `NAME value`; else 0. */
function lineThatSets(text: string, name: string): number {
  const attempt = new RegExp(`^[^#=]*(?<![\\w.-])${name}(?![\\w.-])\\s*[^\\s#]`);
  return text.split('\n').findIndex((line) => attempt.test(line)) + 1;
}
