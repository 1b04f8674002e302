import { checkProduction, isProduction } from '../core/settings/production.js';
import type { Settings, SettingsInput } from '../core/settings/schema.js';
import { checkFit } from '../core/users/sources/configured.js';
import type { UserSource } from '../core/users/user.js';
import type { Module } from '../modules/module.js';
import { createLogger } from '../platform/log/logger.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { openServer } from './authorization-server.js';
import type { AuthorizationServer } from './interface.js';
import { parseSettings } from './settings.js';
import type { Extensions } from './stores.js';
import { reserveTables } from './table-ownership.js';

export interface AuthorizationServerOptions extends Omit<SettingsInput, 'userSource' | 'modules'>, Extensions {
  /** Each is a module, or the file or package that exports one, alone or with its settings. */
  modules?: (Module | string | { module: Module | string; settings?: Record<string, unknown> })[];
  /** Where users come from. Without one, a user is in the built-in store or is what `setUser` was given. */
  userSource?: UserSource | SettingsInput['userSource'];
}

/** The server for a Koa app. It takes the keys of the settings files, but reads no file and no `GRANTRY_` variable. */
export async function createAuthorizationServer(
  options: AuthorizationServerOptions = {},
): Promise<AuthorizationServer> {
  const development = process.env.NODE_ENV === 'development';
  const { settings, extensions, userSource } = parseServerOptions({ development, ...options });
  const inProduction = isProduction(settings, process.env.NODE_ENV);
  if (inProduction) checkProduction(settings, { variables: process.env });
  const log = createLogger(settings.log);
  await checkFit('userSource', async () => userSource?.findActive?.([]));
  const release = reserveTables(settings);
  try {
    const { oauth } = await openServer({ settings, log, extensions, userSource, isProduction: inProduction });
    return { ...oauth, close: () => oauth.close().finally(release) };
  } catch (error) {
    release();
    throw error;
  }
}

/** Takes the app's code out of the options. What is left are settings. */
export function parseServerOptions({ hooks, grants, bodyParsers, ...given }: AuthorizationServerOptions): {
  settings: Settings;
  extensions: Extensions;
  userSource?: UserSource;
} {
  const extensions = { hooks, grants, bodyParsers };
  checkExtensions(extensions);
  const grantTypes = Object.keys(grants ?? {});
  const { userSource } = given;
  if (!isCode(userSource)) return { settings: parseSettings(given, undefined, { grantTypes }), extensions };
  if (typeof userSource.find !== 'function' || typeof userSource.checkPassword !== 'function') {
    throw new SetupError('userSource needs two functions: find(id) and checkPassword(identity, password).');
  }
  const settings = parseSettings({ ...given, userSource: undefined }, undefined, { grantTypes, hasUserSource: true });
  return { settings, extensions, userSource };
}

function checkExtensions({ hooks = {}, grants = {}, bodyParsers = {} }: Extensions): void {
  // A misspelled hook would refuse nothing.
  const stray = Object.entries(hooks).find(
    ([name, hook]) => !['refuse', 'claims'].includes(name) || (hook && typeof hook !== 'function'),
  );
  if (stray) throw new SetupError(`hooks.${stray[0]} is not a hook. The hooks are the functions refuse and claims.`);

  for (const [name, handler] of Object.entries(grants))
    if (typeof handler !== 'function') throw new SetupError(`grants needs a function for ${name}.`);
  for (const [type, parser] of Object.entries(bodyParsers)) {
    if (!/^([\w.-]+\/|\+)[\w.+-]+$/.test(type) || typeof parser !== 'function') {
      throw new SetupError(
        `bodyParsers takes a function for each content type, such as application/xml or +xml. Correct ${type}.`,
      );
    }
  }
}

/** As opposed to the settings that describe a source. */
function isCode(userSource: unknown): userSource is UserSource {
  return typeof userSource === 'object' && !!userSource && ('find' in userSource || 'checkPassword' in userSource);
}
