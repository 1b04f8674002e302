import type { Command } from 'commander';
import type { ApiKey, NewApiKey } from '../api-keys/api-key.js';
import type { OperationName, ResultOf } from '../operations/operations.js';
import { readJsonRecords } from './json-records.js';
import { formatTable } from './table.js';

interface Common {
  json?: boolean;
  config?: string;
}

export function addApiKeyCommands(program: Command): void {
  const keys = program.command('api-keys').description("manage users' API keys");
  const command = (usage: string, description: string): Command =>
    keys
      .command(usage)
      .description(description)
      .option('--json', 'print JSON, for scripts')
      .option('--config <file>', 'a YAML or JSON settings file, on top of those in config/');

  command('create', 'make a key, and show it once')
    .requiredOption('--user <user>', "the owner's email, username or id")
    .option('--scope <scope...>', 'what the key may do')
    .option('--name <name>', 'what the key is for')
    .option('--resource <id>', 'the API, where the scopes leave that open')
    .option('--expires-in <duration>', 'such as 90d, or never (default: apiKeys.ttl)')
    .action(({ json, config, scope, ...input }) =>
      run('api-keys create', { ...input, scopes: scope?.join(' ') }, { json, config }, showOnce),
    );

  command('list', 'list the keys that are not revoked')
    .option('--user <user>', "only this user's")
    .action(({ user, ...common }) =>
      run('api-keys list', { user }, common, ({ items: found }) =>
        found.length > 0 ? tableOf(found) : 'There are no API keys. Make one with: grantry api-keys create',
      ),
    );

  command('roll <id>', 'replace a key, and keep the old one working for a while')
    .option('--overlap <duration>', 'for how long (default: 24h)')
    .action((id, { overlap, ...common }) => run('api-keys roll', { id, overlap }, common, showOnce));

  command('revoke <id>', 'end a key at once, given its id or the whole key').action((id, common) =>
    run('api-keys revoke', { id }, common, (key) => `Revoked ${key.id}.`),
  );

  command('import <file>', 'take over keys that were stored elsewhere as bcrypt, from JSON or JSON lines').action(
    (file, common) =>
      run(
        'api-keys import',
        { keys: readJsonRecords(file) },
        common,
        ({ imported, skipped }) => `Imported ${imported}; ${skipped} were there already.`,
      ),
  );
}

async function run<Name extends OperationName>(
  name: Name,
  input: unknown,
  { json, config }: Common,
  forPeople: (result: ResultOf<Name>) => string,
): Promise<void> {
  const result = await (await import('./run-operation.js')).runOperation(name, input, { config });
  console.log(json ? JSON.stringify('items' in result ? result.items : result, null, 2) : forPeople(result));
}

function showOnce(created: NewApiKey): string {
  return `${tableOf([created])}\n\nCopy the key for ${created.resource} now. It is not shown again:\n\n  ${created.key}\n`;
}

function tableOf(keys: ApiKey[]): string {
  return formatTable(
    ['ID', 'NAME', 'USER', 'SCOPES', 'EXPIRES', 'LAST USED'],
    keys.map((key) => [
      key.id,
      key.name,
      key.userId,
      key.scopes.join(' '),
      key.expiresAt ?? 'never',
      key.lastUsedAt ?? 'never',
    ]),
  );
}
