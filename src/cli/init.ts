import { spawnSync } from 'node:child_process';
import { chmodSync, existsSync } from 'node:fs';
import type { OptionValues } from 'commander';
import { parse } from 'dotenv';
import { stringify } from 'yaml';
import { ADMIN_ROLE } from '../core/resources/admin-scopes.js';
import { issuerOf } from '../core/settings/schema.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { show } from '../platform/terminal/output.js';
import { shownOnce } from '../platform/terminal/table.js';
import { asVariables, type Plan, planInit } from './init-plan.js';
import { applyMigrations } from './migrate.js';
import { appendLines, changeFile, ignoreInGit } from './project-files.js';
import { runOperation } from './run-operation.js';

/** Each step is left out where it has been done, so a second run finishes what a first could not. */
export async function init(options: OptionValues): Promise<void> {
  const plan = await planInit(options);
  const { settings, admin } = plan;
  const written = writeFiles(plan);
  const migrations = await applyMigrations(settings);
  if (admin) {
    const user = { email: admin.email, password: admin.password, roles: [ADMIN_ROLE] };
    await runOperation('users create', user, { config: options.config });
  }

  const issuer = issuerOf(settings);
  const password = admin?.isMade ? admin.password : undefined;
  const done = [
    ...Object.entries(written).map(([file, names]) => `Wrote ${names.join(', ')} to ${file}.`),
    migrations.length > 0 && 'Migrated the database.',
    admin && `Created the admin ${admin.email}.`,
  ].filter(Boolean);
  const steps = [
    !settings.database &&
      'The embedded database can lose data in a crash. For real users, set DATABASE_URL and run init again.',
    'Back up GRANTRY_SECRET apart from the database, which is of no use without it.',
    `Start the server, which listens on ${settings.host}:${settings.port}: grantry serve`,
    issuer.startsWith('https:') && `Have a proxy end TLS for ${issuer}, and pass requests on to it.`,
    'Check it: grantry doctor',
    `Sign in at ${issuer.replace(/\/$/, '')}/admin, or add an app: grantry clients create --help`,
  ].filter(Boolean);
  await show(options, { issuer, written, migrations, admin: admin ? { email: admin.email, password } : null }, () =>
    [
      (done.join('\n') || 'All was set up already. Nothing was changed.') + shownOnce('password', password).trimEnd(),
      '\nNext:',
      ...steps.map((step, index) => `  ${index + 1}. ${step}`),
    ].join('\n'),
  );
}

/** Returns the names that were written to each file. */
function writeFiles({ newSettings, newVariables }: Plan): Record<string, string[]> {
  const written: Record<string, string[]> = {};
  const file = ['config/default.yaml', 'config/local.yaml'].find((path) => !existsSync(path));
  const variables = Object.entries({ ...(!file && asVariables(newSettings)), ...newVariables });
  if (variables.length > 0) {
    const lines = variables.map(toLine);
    // Ignoring a file does nothing once git tracks it.
    if (spawnSync('git', ['ls-files', '--error-unmatch', '.env']).status === 0) {
      throw new SetupError('git tracks .env, so the secret would be committed. First run: git rm --cached .env');
    }
    ignoreInGit('.env', 'config/local.yaml');
    if (existsSync('.env')) changeFile('.env', () => chmodSync('.env', 0o600));
    appendLines('.env', lines, 0o600);
    written['.env'] = variables.map(([name]) => name);
  }
  if (file && Object.keys(newSettings).length > 0) {
    appendLines(file, ['# To see every setting: grantry config show', stringify(newSettings).trimEnd()]);
    written[file] = Object.keys(newSettings);
  }
  return written;
}

function toLine([name, value]: [string, string]): string {
  const lines = ['', "'", '"'].map((quote) => `${name}=${quote}${value}${quote}`);
  const line = lines.find((each) => parse(each)[name] === value);
  if (!line) throw new SetupError(`${name} cannot be written to .env. Percent-encode the quotes in it.`);
  return line;
}
