import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { addTransferCommands } from '../features/import-export/commands.js';
import { remark } from '../platform/terminal/output.js';
import { addNouns } from './commands.js';
import { addInstallationCommands } from './installation-commands.js';
import { addModuleCommands } from './modules.js';

export async function createProgram({ withOperations = true } = {}): Promise<Command> {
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
  addNouns(program);
  addTransferCommands(program);
  if (withOperations) (await import('./operation-commands.js')).addOperationCommands(program);
  addModuleCommands(program);
  return program;
}
