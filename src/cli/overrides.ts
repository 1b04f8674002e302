// Where a command is friendlier than what its operation's description gives. An operation needs no entry here.
import { type Command, Option, type OptionValues } from 'commander';
import type { OperationName } from '../core/operations/operations.js';
import { choosePassword, makePassword } from './secret-input.js';

interface CommandOverrides {
  /** Fields that are arguments, though they are not in the route's path. */
  arguments?: string[];
  without?: string[];
  required?: string[];
  help?: Record<string, string>;
  adjust?(command: Command): void;
  /** Gives the user's password, before the flags for one are read. Undefined leaves it to them. */
  password?(options: OptionValues): Promise<{ password: string; isMade: boolean } | undefined>;
}

const GIVEN_PASSWORD = ['passwordStdin', 'passwordFile'];
const RESOURCE_ID = { id: "the API's URI, which is the audience of its tokens" };
const SCOPE = { scope: "the scope's name" };

export const COMMAND_OVERRIDES: Partial<Record<OperationName, CommandOverrides>> = {
  'clients create': {
    help: { client_id: 'its id. Left out, one is made' },
    adjust: (command) =>
      command
        .addOption(
          new Option('--public', 'it has no secret, as an app in a browser or on a phone').conflicts(
            'tokenEndpointAuthMethod',
          ),
        )
        .hook('preAction', () => {
          if (command.opts().public) command.setOptionValue('tokenEndpointAuthMethod', 'none');
        }),
  },
  'clients revoke-secret': { help: { id: 'the id of the secret, from: grantry clients show' } },

  'users create': {
    help: { id: "the subject of the user's tokens. Left out, one is made" },
    adjust: (command) =>
      command.addOption(
        new Option('--no-password', 'give the user none, instead of making one').conflicts(GIVEN_PASSWORD),
      ),
    password: async (options) => (options.password === false ? undefined : choosePassword(options)),
  },
  'users set-password': {
    adjust: (command) =>
      command.addOption(new Option('--generate', 'make a password, and show it once').conflicts(GIVEN_PASSWORD)),
    password: async ({ generate }) => (generate ? { password: makePassword(), isMade: true } : undefined),
  },

  'users unlink': { help: { id: 'the id of the link, from: grantry users show' } },

  'resources create': { arguments: ['id'], help: RESOURCE_ID },
  'scopes set': { help: SCOPE },
  'scopes remove': { help: SCOPE },

  'api-keys create': {
    without: ['userId'],
    required: ['user'],
    help: {
      name: 'what the key is for',
      scopes: 'what the key may do',
      resource: 'the API, where the scopes leave that open',
    },
  },
  'api-keys list': { without: ['userId'], help: { user: "only this user's" } },
  'api-keys roll': { without: ['userId'] },
  'api-keys revoke': { without: ['userId'] },
  'api-keys import': { arguments: ['keys'], help: { keys: 'a JSON list, or JSON lines' } },

  // One kid in 64 starts with a dash.
  'keys withdraw': { adjust: (command) => command.allowUnknownOption() },
};
