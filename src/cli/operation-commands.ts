// Each operation as `grantry NOUN VERB`, made from its description.
import type { Command, OptionValues } from 'commander';
import type { Operation } from '../core/operations/operation.js';
import { OPERATIONS, type OperationName } from '../core/operations/operations.js';
import type { Page } from '../platform/database/page.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { show } from '../platform/terminal/output.js';
import { confirm } from '../platform/terminal/prompt.js';
import { nounCommand, withCommonOptions } from './commands.js';
import { rethrowAsTyped } from './field-errors.js';
import { type Field, fieldsOf, kebab } from './fields.js';
import { addFlags, readFlags, toValue } from './flags.js';
import { PAGING_HELP, printList } from './lists.js';
import { COMMAND_OVERRIDES } from './overrides.js';
import { shownOnce, viewOf } from './views.js';

export function addOperationCommands(program: Command): void {
  for (const name of Object.keys(OPERATIONS) as OperationName[]) {
    const operation: Operation = OPERATIONS[name];
    // Those that stream a file have commands of their own.
    if (!Object(operation).file) addCommand(program, name, operation);
  }
}

function addCommand(program: Command, name: OperationName, operation: Operation): void {
  const [noun = '', verb = ''] = name.split(' ');
  const manner = COMMAND_OVERRIDES[name] ?? {};
  const fields = fieldsOf(operation, { ...PAGING_HELP, ...manner.help })
    .filter((field) => !manner.without?.includes(field.name))
    .map((field) => (manner.required?.includes(field.name) ? { ...field, isRequired: true } : field));
  const inPath = [...operation.route.matchAll(/:(\w+)/g)].map(([, parameter]) => parameter);
  const positional = [...inPath, ...(manner.arguments ?? [])].flatMap((each) =>
    fields.filter((field) => field.name === each),
  );
  const flags = fields.filter((field) => !positional.includes(field));

  const [gist = ''] = operation.summary.split('. ');
  const command = nounCommand(program, noun)
    .command(verb)
    .summary(gist.replace(/^./, (capital) => capital.toLowerCase()))
    .description(`${operation.summary}.`);
  const labelOf = ({ name, kind }: Field): string => `<${kind === 'records' ? 'file' : kebab(name)}>`;
  for (const field of positional) command.argument(labelOf(field), field.help);
  // Arguments first, or a flag that takes a list would take them too.
  command.usage([...positional.map(labelOf), '[options]'].join(' '));
  addFlags(command, flags);
  manner.adjust?.(command);
  if (isDestructive(name)) command.option('--yes', 'do not ask first');
  withCommonOptions(command).option('--as <user>', "run with this user's rights, and under their name");

  command.action(async () => {
    const options = command.opts();
    const chosen = await manner.password?.(options);
    const input = {
      ...Object.fromEntries(positional.map((field, index) => [field.name, toValue(field, command.args[index] ?? '')])),
      ...(await readFlags(chosen ? flags.filter((field) => field.name !== 'password') : flags, options)),
      ...(chosen && { password: chosen.password }),
    };
    if (operation.route.startsWith('PATCH') && Object.keys(input).length === positional.length) {
      throw new SetupError(`Name something to change. To see what can be: grantry ${name} --help`);
    }
    if (isDestructive(name) && !options.yes)
      await confirm(`${operation.summary}. Go on with ${command.args.join(' ')}?`);
    const labels = Object.fromEntries([
      ...positional.map((field) => [field.name, labelOf(field)]),
      // A secret has two flags, or is typed at a prompt.
      ...flags.map(({ name, kind, flag }) => [name, kind === 'secret' ? `The ${flag}` : `--${flag}`]),
    ]);
    await runAndShow(name, input, options, chosen?.isMade ? chosen.password : undefined).catch(rethrowAsTyped(labels));
  });
}

/** What cannot be undone, and takes more with it than was named. */
const isDestructive = (name: OperationName): boolean => / (delete|withdraw)$/.test(name);

async function runAndShow(name: OperationName, input: object, options: OptionValues, password?: string): Promise<void> {
  const { runOperation, withOperation } = await import('./run-operation.js');
  const common = { config: options.config, as: options.as };
  if ('after' in OPERATIONS[name].input.shape) {
    return withOperation(name, common, (run) => {
      const readPage = (paging: object): Promise<Page<unknown>> =>
        run({ ...input, ...paging }) as Promise<Page<unknown>>;
      return printList(readPage, options, (page) => viewOf(name, page));
    });
  }
  const result: object = await runOperation(name, input, common);
  const data = 'items' in result ? result.items : { ...result, password };
  return show(options, data, () => viewOf(name, result) + shownOnce('password', password));
}
