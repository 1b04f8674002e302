import { parseSettings } from '../config/parse.js';
import { checkProduction } from '../config/production.js';
import { USERS_AND_SOURCE } from '../config/references.js';
import type { Settings, SettingsInput } from '../config/schema.js';
import { SetupError } from '../config/setup-error.js';
import { createLogger } from '../log/logger.js';
import type { Hooks } from '../users/hooks.js';
import type { UserSource } from '../users/user.js';
import { toAuthorizationServer } from './authorization-server.js';
import { openCore } from './core.js';
import type { AuthorizationServer } from './interface.js';

export interface AuthorizationServerOptions extends Omit<SettingsInput, 'userSource'> {
  /** Where users come from. Without one, a user is in the built-in store or is what `setUser` was given. */
  userSource?: UserSource | SettingsInput['userSource'];
  hooks?: Hooks;
}

/** The server for a Koa app. It takes the keys of the settings files, but reads neither those nor the environment. */
export async function createAuthorizationServer(
  options: AuthorizationServerOptions = {},
): Promise<AuthorizationServer> {
  const { settings, hooks, userSource } = parseServerOptions(options);
  if (process.env.NODE_ENV === 'production') checkProduction(settings);
  const log = createLogger(settings.log);
  return toAuthorizationServer(
    await openCore({ settings, log, hooks, chooseUsers: (declared) => userSource ?? declared }),
  );
}

/** Takes the app's code out of the options. What is left are settings. */
export function parseServerOptions({ hooks = {}, ...given }: AuthorizationServerOptions): {
  settings: Settings;
  hooks: Hooks;
  userSource?: UserSource;
} {
  // A misspelled hook would refuse nothing.
  const stray = Object.entries(hooks).find(
    ([name, hook]) => !['refuse', 'claims'].includes(name) || (hook && typeof hook !== 'function'),
  );
  if (stray) throw new SetupError(`hooks.${stray[0]} is not a hook. The hooks are the functions refuse and claims.`);

  const { userSource } = given;
  if (!isCode(userSource)) return { settings: parseSettings(given), hooks };
  if (typeof userSource.find !== 'function' || typeof userSource.checkPassword !== 'function') {
    throw new SetupError('userSource needs two functions: find(id) and checkPassword(identity, password).');
  }
  const settings = parseSettings({ ...given, userSource: undefined });
  if (settings.users.length > 0) throw new SetupError(`users ${USERS_AND_SOURCE}.`);
  return { settings, hooks, userSource };
}

/** As opposed to the settings that describe a source. */
function isCode(userSource: unknown): userSource is UserSource {
  return typeof userSource === 'object' && !!userSource && ('find' in userSource || 'checkPassword' in userSource);
}
