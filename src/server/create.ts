import { parseSettings } from '../config/parse.js';
import { checkProduction } from '../config/production.js';
import type { SettingsInput } from '../config/schema.js';
import { SetupError } from '../config/setup-error.js';
import { createLogger } from '../log/logger.js';
import type { UserSource } from '../users/user.js';
import { toAuthorizationServer } from './authorization-server.js';
import { openCore } from './core.js';
import type { AuthorizationServer } from './interface.js';

export interface AuthorizationServerOptions extends SettingsInput {
  /** Where users come from. Without one, a user is in the built-in store or is what `setUser` was given. */
  userSource?: UserSource;
}

/** The server for a Koa app. It takes the keys of the settings files, and reads no file and no `GRANTRY_` variable. */
export async function createAuthorizationServer(
  options: AuthorizationServerOptions = {},
): Promise<AuthorizationServer> {
  const { userSource, ...given } = options;
  const settings = parseSettings(given);
  if (process.env.NODE_ENV === 'production') checkProduction(settings);
  if (userSource && settings.users.length > 0) {
    throw new SetupError('users fills the built-in store, which userSource replaces. Keep one of the two.');
  }
  const log = createLogger(settings.log);
  return toAuthorizationServer(await openCore({ settings, log, chooseUsers: (store) => userSource ?? store }));
}
