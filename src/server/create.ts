import { checkProduction, isProduction } from '../core/settings/production.js';
import { USERS_AND_SOURCE } from '../core/settings/references.js';
import type { Settings, SettingsInput } from '../core/settings/schema.js';
import { checkFit } from '../core/users/sources/configured.js';
import type { UserSource } from '../core/users/user.js';
import { SIGN_UP_AND_SOURCE } from '../features/mail/settings.js';
import type { Module } from '../modules/module.js';
import { createLogger } from '../platform/log/logger.js';
import { parseSettings } from '../platform/settings/parse.js';
import { SetupError } from '../platform/settings/setup-error.js';
import { toAuthorizationServer } from './authorization-server.js';
import { type Core, openCore } from './core.js';
import { checkExtensions, type Extensions } from './extensions.js';
import type { AuthorizationServer } from './interface.js';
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
  let opened: Core | undefined;
  try {
    const core = await openCore({ settings, log, extensions, userSource });
    opened = core;
    return toAuthorizationServer({ ...core, close: () => core.close().finally(release) }, inProduction);
  } catch (error) {
    await opened?.close();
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
  const parse = (input: unknown): Settings => parseSettings(input, undefined, Object.keys(grants ?? {}));

  const { userSource } = given;
  if (!isCode(userSource)) return { settings: parse(given), extensions };
  if (typeof userSource.find !== 'function' || typeof userSource.checkPassword !== 'function') {
    throw new SetupError('userSource needs two functions: find(id) and checkPassword(identity, password).');
  }
  const settings = parse({ ...given, userSource: undefined });
  if (settings.users.length > 0) throw new SetupError(`users ${USERS_AND_SOURCE}.`);
  if (settings.signUp.enabled) throw new SetupError(`signUp.enabled ${SIGN_UP_AND_SOURCE}.`);
  return { settings, extensions, userSource };
}

/** As opposed to the settings that describe a source. */
function isCode(userSource: unknown): userSource is UserSource {
  return typeof userSource === 'object' && !!userSource && ('find' in userSource || 'checkPassword' in userSource);
}
