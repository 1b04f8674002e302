import { resolve } from 'node:path';
import { parse } from 'dotenv';
import { SetupError } from './setup-error.js';
import { readTextFile } from './text-file.js';

/** Looks a variable up. An empty one counts as unset. */
export type Environment = (name: string) => string | undefined;

/** The process's variables over those of `.env`. In either, `NAME_FILE` can name a file that holds `NAME`. */
export function openEnvironment(directory: string, variables: NodeJS.ProcessEnv): Environment {
  const fromFile = parseDotenv(readTextFile(resolve(directory, '.env')) ?? '');
  const fromProcess: Environment = (name) => (Object.hasOwn(variables, name) ? variables[name] : undefined);

  function lookUp(source: Environment, name: string): string | undefined {
    const value = source(name);
    const file = source(`${name}_FILE`);
    if (!file) return value || undefined;
    if (value) throw new SetupError(`Both ${name} and ${name}_FILE are set. Keep one.`);
    const content = readTextFile(resolve(directory, file))?.trim();
    if (!content) throw new SetupError(`${name}_FILE names ${file}, which is missing or empty.`);
    return content;
  }

  return (name) => lookUp(fromProcess, name) ?? lookUp(fromFile, name);
}

// Reads `.env`. dotenv cuts a value at an unquoted `#` and skips a line that it cannot read, both without a word.
// Either is refused here, but only for a variable that is looked up: the file may also hold other programs' variables.

// A shell reads `#` as a comment only after a space, and as part of the value anywhere else.
const HASH_IN_A_WORD = /(?<=\S)#/g;
const PLACEHOLDER = '\0';

/** Returns the look-up of a variable in the text of a `.env` file. */
function parseDotenv(text: string): (name: string) => string | undefined {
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
