import { resolve } from 'node:path';
import { parseDotenv } from './dotenv-file.js';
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
