// A command line ends up in the shell's history and the list of processes, so no flag takes a secret.

import { randomInt } from 'node:crypto';
import { text as readAll } from 'node:stream/consumers';
import { type Command, Option, type OptionValues } from 'commander';
import { SetupError } from '../platform/settings/setup-error.js';
import { readTextFile } from '../platform/settings/text-file.js';
import { ask, isTerminal } from '../platform/terminal/prompt.js';

/** Adds two options. For the word `password`, they are `--password-stdin` and `--password-file`. */
export function addSecretOptions(command: Command, word: string): void {
  command
    .option(`--${word}-stdin`, `read the ${word} from standard input, or ask for it on a terminal`)
    .addOption(new Option(`--${word}-file <file>`, `read the ${word} from a file`).conflicts(`${word}Stdin`));
}

/** Undefined if neither option was given, unless the secret is required. */
export async function readSecret(word: string, options: OptionValues, isRequired = false): Promise<string | undefined> {
  const file: string | undefined = options[`${word}File`];
  if (file !== undefined) return fromText(readGivenFile(file), `${file} is empty. Put the ${word} in it.`);
  if (!options[`${word}Stdin`] && !isRequired) return undefined;
  if (isTerminal()) return fromText(await askSecret(word), `No ${word} was typed.`);
  const fix = `Standard input has no ${word}. Pipe it in, or use --${word}-file.`;
  return fromText(await readAll(process.stdin), fix);
}

/** Drops only a byte order mark and final line breaks, because a space can be part of a password. */
function fromText(text: string, ifEmpty: string): string {
  const secret = text.replace(/^\uFEFF|[\r\n]+$/g, '');
  if (!secret) throw new SetupError(ifEmpty);
  return secret;
}

async function askSecret(word: string, hint = ''): Promise<string> {
  const typed = await ask(`Enter the ${word}${hint}: `, { hidden: true });
  // A token is not asked for twice, because it is only inspected and a typo does no harm.
  if (typed && word !== 'token' && typed !== (await ask('Once more: ', { hidden: true }))) {
    throw new SetupError('The two differ. Nothing was changed.');
  }
  return typed;
}

/** Returns the password of a new account. If the user gives none, one is generated, and the caller shows it once. */
export async function choosePassword(options: OptionValues): Promise<{ password: string; isGenerated: boolean }> {
  const given =
    (await readSecret('password', options)) ??
    (isTerminal() && (await askSecret('password', ', or nothing to have one made')));
  return { password: given || generatePassword(), isGenerated: !given };
}

/** The password has about 99 bits of entropy, and no characters that look alike. */
export function generatePassword(): string {
  const alphabet = 'abcdefghjkmnpqrstuvwxyz23456789';
  const group = (): string => Array.from({ length: 5 }, () => alphabet[randomInt(alphabet.length)]).join('');
  return Array.from({ length: 4 }, group).join('-');
}

export function readGivenFile(path: string): string {
  const text = readTextFile(path);
  if (text === undefined) throw new SetupError(`There is no file at ${path}.`);
  return text;
}
