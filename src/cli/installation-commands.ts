// The commands that set an installation up and look at it. Each loads its code only when it runs.
import { type Command, Option } from 'commander';
import { withCommonOptions } from './commands.js';
import { addSecretOptions } from './secret-input.js';

export function addInstallationCommands(program: Command): void {
  const init = program
    .command('init')
    .description('set up a deployment: settings, secret and first admin')
    .option('--issuer <url>', 'the public address, such as https://auth.example.com')
    .option('--admin-email <email>', 'the address of the first admin')
    .option('--trusted-proxies <count>', 'how many proxies add to X-Forwarded-For (needed for a public issuer)')
    .addHelpText('after', '\nThe database comes from DATABASE_URL. A terminal is asked for what is missing.');
  addSecretOptions(init, 'password');
  withCommonOptions(init).action(async (options) => (await import('./init.js')).init(options));

  withCommonOptions(program.command('doctor'))
    .description('check the installation, and say how to mend it')
    .action(async (options) => (await import('./doctor/doctor.js')).doctor(options));

  withCommonOptions(program.command('migrate'))
    .description("bring the database's tables up to date")
    .option('--dry-run', 'show which migrations are applied and pending, and change nothing')
    .action(async (options) => (await import('./migrate.js')).migrateCommand(options));

  withCommonOptions(program.command('config').description('show the settings').command('show'))
    .description('show each setting with the layer that set it. Secrets are masked')
    .argument('[prefix]', 'only those under this key, such as tokens')
    .action(async (prefix, options) => (await import('./config-show.js')).showConfig(prefix, options));

  withCommonOptions(program.command('routes'))
    .description('list the routes with their middleware')
    .addOption(new Option('--sort <column>', 'the order').choices(['path', 'name', 'methods']).default('path'))
    .option('--name <text>', 'only those whose name holds this')
    .option('--path <text>', 'only those whose path holds this')
    .option('--method <method>', 'only those that take this method')
    .option('--middleware <text>', 'only those with a middleware whose name holds this')
    .action(async (options) => (await import('./routes.js')).listRoutes(options));

  const dev = program.command('dev').description('switch development mode for this folder');
  for (const [verb, description] of [
    ['enable', 'read config/development.yaml, and show causes on error pages'],
    ['disable', 'switch development mode off'],
    ['status', 'say whether development mode is on, and why'],
  ] as const) {
    withCommonOptions(dev.command(verb))
      .description(description)
      .action(async (options) => (await import('./dev.js')).dev(verb, options));
  }
}
