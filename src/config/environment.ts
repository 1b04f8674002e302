import { resolve } from 'node:path';
import { parseEnv } from 'node:util';
import { SetupError } from './setup-error.js';
import { readTextFile } from './text-file.js';

/** Looks a variable up. An empty one counts as unset. */
export type Environment = (name: string) => string | undefined;

/** The process's variables over those of `.env`. In either, `NAME_FILE` can name a file that holds `NAME`. */
export function openEnvironment(directory: string, variables: NodeJS.ProcessEnv): Environment {
  const dotenv: NodeJS.ProcessEnv = { ...parseEnv(readTextFile(resolve(directory, '.env')) ?? '') };

  function lookUp(source: NodeJS.ProcessEnv, name: string): string | undefined {
    const value = Object.hasOwn(source, name) ? source[name] : undefined;
    const file = source[`${name}_FILE`];
    if (!file) return value || undefined;
    if (value) throw new SetupError(`Both ${name} and ${name}_FILE are set. Keep one.`);
    const content = readTextFile(resolve(directory, file))?.trim();
    if (!content) throw new SetupError(`${name}_FILE names ${file}, which is missing or empty.`);
    return content;
  }

  return (name) => lookUp(variables, name) ?? lookUp(dotenv, name);
}
