import type { Command } from 'commander';

interface Common {
  json?: boolean;
}

export function addModuleCommands(program: Command): void {
  const modules = program.command('modules').description('write your own modules, and switch them on and off');
  const middleware = program.command('middleware').description('write middleware that runs before the routes');
  const command = (parent: Command, usage: string, description: string): Command =>
    parent.command(usage).description(description).option('--json', 'print JSON, for scripts');
  const listing = (usage: string, description: string): Command =>
    command(modules, usage, description).option(
      '--config <file>',
      'a YAML or JSON settings file, on top of those in config/',
    );

  command(modules, 'create <name>', 'write a module with a page to modules/NAME/').action(
    async (name: string, options: Common) =>
      printCreated(await (await import('./module-scaffold.js')).createModule(name), options),
  );

  command(middleware, 'create <name>', 'write a module with one middleware to modules/NAME.mjs')
    .option('--path <path>', 'run only for this path and all below it')
    .option('--priority <number>', 'the higher runs first', '0')
    .action(async (name: string, options) =>
      printCreated(await (await import('./module-scaffold.js')).createMiddleware(name, options), options),
    );

  listing('register <module>', 'add a name in modules/, a file or a package to the settings').action(
    async (given: string, options) => {
      const result = await (await import('./module-list.js')).register(given, options.config);
      const { module, file, changed } = result;
      print(result, options, changed ? `Added ${module} to ${file}. ${RESTART}` : `${file} has ${module} already.`);
    },
  );

  listing('deregister <module>', 'take a module out of the settings, and keep its files and tables').action(
    async (given: string, options) => {
      const result = (await import('./module-list.js')).deregister(given, options.config);
      print(result, options, `Removed ${result.module} from ${result.file}. ${RESTART}`);
    },
  );
}

const RESTART = 'It takes effect when the server next starts.';

function printCreated(created: { name: string; files: string[] }, options: Common): void {
  const files = created.files.map((file) => `  ${file}\n`).join('');
  print(created, options, `Wrote:\n${files}\nSwitch it on with: grantry modules register ${created.name}`);
}

function print(result: object, { json }: Common, text: string): void {
  console.log(json ? JSON.stringify(result, null, 2) : text);
}
