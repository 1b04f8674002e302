#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { errorCode, SetupError } from '../config/setup-error.js';
import { DatabaseUnavailable } from '../db/database.js';
import { Refusal } from '../http/refusal.js';
import { addNouns } from './commands.js';
import { addInstallationCommands } from './installation-commands.js';
import { addModuleCommands } from './modules.js';
import { remark } from './output.js';
import { addTransferCommands } from './transfer.js';

const { version, description } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
const program = new Command('grantry').description(description).version(version).enablePositionalOptions();
// What follows the = of an unknown flag can be a secret.
program.configureOutput({
  outputError: (text) => remark(text.replace(/(unknown option '[^=']*)=.*'/s, "$1'").trimEnd()),
});
// The write that failed reports it.
process.stdout.on('error', () => {});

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
// Only where they may be meant, which keeps `grantry --help` and a server's start quick.
const named = process.argv.slice(2).find((word) => !word.startsWith('-'));
if (named && named !== 'serve') {
  (await import('./operation-commands.js')).addOperationCommands(program);
}
addModuleCommands(program);

try {
  await program.parseAsync();
} catch (error) {
  // A reader that has seen enough, such as `head`, is no failure.
  if (errorCode(error) !== 'EPIPE') fail(error);
}

function fail(error: unknown): void {
  if (error instanceof SetupError || error instanceof Refusal) remark(error.message);
  else if (error instanceof DatabaseUnavailable) remark(`The database stopped answering: ${error.message}. Try again.`);
  else if (errorCode(error) === 'ENOSPC') remark('The disk is full, so the output is not whole. Free some space.');
  else throw error;
  process.exitCode = 1;
}
