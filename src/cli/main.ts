#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { SetupError } from '../config/setup-error.js';
import { DatabaseUnavailable } from '../db/database.js';
import { Refusal } from '../http/refusal.js';
import { addApiKeyCommands } from './api-keys.js';
import { addModuleCommands } from './modules.js';
import { addTransferCommands } from './transfer.js';

const { version, description } = JSON.parse(readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
const program = new Command('grantry').description(description).version(version);

program
  .command('serve')
  .description('run the authorization server')
  .option('--demo', 'add a demo client, API and account, and print how to use them')
  .option('--config <file>', 'a YAML or JSON settings file, on top of those in config/')
  .action(async (options) => (await import('./serve.js')).serve(options));

addApiKeyCommands(program);
addTransferCommands(program);
addModuleCommands(program);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof SetupError || error instanceof Refusal) console.error(error.message);
  else if (error instanceof DatabaseUnavailable)
    console.error(`The database stopped answering: ${error.message}. Try again.`);
  else throw error;
  process.exitCode = 1;
}
