// All that `init` will do, asked for and checked before anything is written.

import type { OptionValues } from 'commander';
import { z } from 'zod';
import { isProduction } from '../core/settings/production.js';
import { coreSettings, issuerOf, type Settings } from '../core/settings/schema.js';
import { passwordFault } from '../core/users/password-rules.js';
import { userFields } from '../core/users/settings.js';
import { randomToken } from '../platform/crypto/random.js';
import { openEnvironment } from '../platform/settings/environment.js';
import { parseOptions } from '../platform/settings/parse.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { text } from '../platform/settings/values.js';
import { ask, isTerminal } from '../platform/terminal/prompt.js';
import { loadSettings, traceSettings } from '../server/settings.js';
import { rethrowAsTyped } from './field-errors.js';
import { existingSecrets, here, lookAtDatabase, needsAdmin, opensKeys } from './installation.js';
import { choosePassword } from './secret-input.js';

export interface Plan {
  /** As they will be. */
  settings: Settings;
  /** Only what nothing sets yet. */
  newSettings: { issuer?: string; trustedProxies?: number };
  newVariables: Record<string, string>;
  admin?: { email: string; password: string; isMade: boolean };
}

const HEADING = 'Nothing was written:';

const withFlags = rethrowAsTyped({ issuer: '--issuer', trustedProxies: '--trusted-proxies', email: '--admin-email' });

export async function planInit(options: OptionValues): Promise<Plan> {
  const place = here(options.config);
  const { settings: old, sourceOf } = traceSettings(place);

  const newSettings: Plan['newSettings'] = {};
  const given = await askForAddress(options, old).catch(withFlags);
  for (const key of ['issuer', 'trustedProxies'] as const) {
    const source = sourceOf([key]);
    if (given[key] === undefined) continue;
    if (!source) Object.assign(newSettings, { [key]: given[key] });
    else if (given[key] !== old[key]) {
      throw new SetupError(`${source} sets ${key} to ${old[key]}, and init overwrites nothing. Change it there.`);
    }
  }

  const newVariables: Plan['newVariables'] = {};
  const mayBeEmbedded = !isProduction({ ...old, ...newSettings }, undefined);
  const question = `The PostgreSQL URL (hidden)${mayBeEmbedded ? ', or nothing for the embedded database' : ''}: `;
  const isAsked = !old.database && !old.issuer && isTerminal();
  const database = isAsked ? (await ask(question, { hidden: true })).trim() : process.env.DATABASE_URL?.trim();
  // Kept, or the next command would use the embedded database without a word.
  if (database && !openEnvironment(place.directory, {})('DATABASE_URL')) newVariables.DATABASE_URL = database;
  // A server that has run here has sealed its keys with the secret of its data directory.
  if (!old.secret) newVariables.GRANTRY_SECRET = existingSecrets(old)?.[0] ?? randomToken();
  // This keeps --demo and `dev enable` from switching the checks of production off in this folder.
  const isReal = (database || old.database) && issuerOf({ ...old, ...newSettings }).startsWith('https:');
  if (isReal && !old.issuer && !openEnvironment(place.directory, process.env)('NODE_ENV')) {
    newVariables.NODE_ENV = 'production';
  }
  const variables = { ...process.env, ...asVariables(newSettings), ...newVariables };
  const planned = traceSettings({ ...place, variables });
  if (planned.isProduction && planned.settings.trustedProxies === undefined) {
    throw new SetupError(
      'Say how many proxies in front add to X-Forwarded-For, as in --trusted-proxies 1. Nothing was written.',
    );
  }
  const settings = loadSettings({ ...place, variables });

  const state = await lookAtDatabase(settings);
  // Tables of another version can hold keys too, which only their own secret opens.
  const mayHaveKeys = !state.contents && state.applied.length > 0 && !existingSecrets(old);
  if (mayHaveKeys || !(await opensKeys(settings.secret, state.contents?.keys ?? []))) {
    throw new SetupError(
      'This database has been used with another secret. Set GRANTRY_SECRET to that one, or name an empty database.',
    );
  }
  const admin = needsAdmin(settings, state) ? await askForAdmin(options).catch(withFlags) : undefined;
  return { settings, newSettings, newVariables, admin };
}

export function asVariables({ issuer, trustedProxies }: Plan['newSettings']): Record<string, string> {
  return {
    ...(issuer && { GRANTRY_ISSUER: issuer }),
    ...(trustedProxies !== undefined && { GRANTRY_TRUSTED_PROXIES: String(trustedProxies) }),
  };
}

async function askFor(question: string, ifNobody: string): Promise<string> {
  if (!isTerminal()) throw new SetupError(ifNobody);
  return (await ask(question)).trim();
}

async function askForAddress(options: OptionValues, old: Settings): Promise<Plan['newSettings']> {
  let { issuer, trustedProxies } = options;
  if (issuer === undefined && !old.issuer) {
    const example = 'such as https://auth.example.com';
    issuer = await askFor(`The public address, ${example}: `, `Give the public address with --issuer, ${example}.`);
  }
  if ((issuer ?? old.issuer).startsWith('https:') && old.trustedProxies === undefined && isTerminal()) {
    trustedProxies ??= (await ask('How many proxies in front add to X-Forwarded-For? [1] ')).trim() || '1';
  }
  const { shape } = coreSettings;
  const schema = z.object({ issuer: shape.issuer, trustedProxies: shape.trustedProxies });
  return parseOptions(schema, { issuer, trustedProxies }, HEADING);
}

async function askForAdmin(options: OptionValues): Promise<Plan['admin']> {
  const typed =
    options.adminEmail ?? (await askFor("The first admin's email: ", 'Name the first admin with --admin-email.'));
  const { email } = parseOptions(z.object({ email: userFields.email.unwrap() }), { email: typed }, HEADING);
  const chosen = await choosePassword(options);
  parseOptions(z.object({ password: text }), chosen, HEADING);
  const fault = passwordFault(chosen.password, { email });
  if (fault) throw new SetupError(`The password ${fault}. Choose another. Nothing was written.`);
  return { email, ...chosen };
}
