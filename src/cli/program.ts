import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { Command } from 'commander';
import type { Feature } from '../modules/feature.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { remark } from '../platform/terminal/output.js';
import { addInstallationCommands } from './installation-commands.js';
import { addModuleCommands } from './modules.js';

/** `words` are what was typed. Without them, every built-in command is added. */
export async function createProgram(words?: string[]): Promise<Command> {
  const { version, description } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  const program = new Command('grantry').description(description).version(version).enablePositionalOptions();
  // What follows the = of an unknown flag can be a secret.
  program.configureOutput({
    outputError: (text) => remark(text.replace(/(unknown option '[^=']*)=.*'/s, "$1'").trimEnd()),
  });

  program
    .command('serve')
    .description('run the authorization server')
    .option('--demo', 'add a demo client, API and account, and print how to use them')
    .option('--config <file>', 'a YAML or JSON settings file, on top of those in config/')
    .option('--workers <count>', 'how many processes serve the port, on PostgreSQL (default: 1)')
    .action(async (options) => (await import('./serve.js')).serve(options));

  addInstallationCommands(program);
  addModuleCommands(program);
  const noun = words && (words.find((word) => !word.startsWith('-') && word !== 'help') ?? '');
  const isKnown = (name: string | undefined): boolean => program.commands.some((command) => command.name() === name);
  if (isKnown(noun)) return program;

  const { addOperationCommands } = await import('./operation-commands.js');
  const { BUILT_IN_MODULES } = await import('../server/features.js');
  for (const module of BUILT_IN_MODULES) addOperationCommands(program, module, noun);
  if (!words || isKnown(noun)) return program;

  // The list of commands must not depend on settings that can be read.
  const own = await ownModules(words).catch((error) =>
    error instanceof SetupError && !noun ? [] : Promise.reject(error),
  );
  for (const module of own) addOperationCommands(program, module, noun);
  return program;
}

async function ownModules(words: string[]): Promise<Feature[]> {
  const { traceSettings } = await import('../server/settings.js');
  const { loadModules } = await import('../modules/load.js');
  const { RESERVED_NAMES } = await import('../server/features.js');
  const { config } = parseArgs({ args: words, options: { config: { type: 'string' } }, strict: false }).values;
  const options = { directory: process.cwd(), variables: process.env, config: config?.toString() };
  return loadModules(traceSettings(options).settings.modules, RESERVED_NAMES);
}
