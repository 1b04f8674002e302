// What all commands share.
import type { Command } from 'commander';

/** The core's. A module's noun has the module's description. */
const NOUNS: Record<string, string> = {
  clients: 'manage the apps that get tokens, and their secrets',
  users: 'manage users, their passwords and their roles',
  resources: 'manage the APIs that tokens are for',
  scopes: "add and remove a resource's scopes",
  sessions: 'list and end sign-ins',
  consents: 'list and withdraw what users have allowed',
  keys: 'list, rotate and withdraw the signing keys',
  tokens: 'inspect an access token',
  audit: 'read the audit log, and counts by the hour',
};

/** The command that a noun's verbs attach to. It is made if it is missing. */
export function nounCommand(program: Command, noun: string, description = ''): Command {
  const known = program.commands.find((command) => command.name() === noun);
  return known ?? program.command(noun).description(NOUNS[noun] ?? description);
}

export interface CommonOptions {
  json?: boolean;
  config?: string;
}

export function withCommonOptions(command: Command): Command {
  return command
    .option('--json', 'print JSON, for scripts')
    .option('--config <file>', 'a YAML or JSON settings file, on top of those in config/');
}
