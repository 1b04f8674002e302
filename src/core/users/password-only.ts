// The account rules for a request that brings only a password, as with HTTP Basic at a guard. It is no sign-in, so it
// emits no event, and it has no second step.

import type { Queryable } from '../../platform/database/database.js';
import type { Logger } from '../../platform/log/logger.js';
import { askToRefuse, type HookLookup } from '../hooks.js';
import type { Settings } from '../settings/schema.js';
import { isEnrolled, mustGiveSecondFactor } from './assurance.js';
import type { User } from './user.js';

interface PasswordOnlyDeps {
  settings: Settings;
  database: Queryable;
  log: Logger;
  hooks: HookLookup;
}

/** Why the right password is not enough for this user; undefined if it is. */
export async function whyPasswordIsNotEnough(
  { settings, database, log, hooks }: PasswordOnlyDeps,
  user: User,
  address: string,
): Promise<string | undefined> {
  if (settings.requireRole && !user.roles?.length) return 'This account has no role yet.';
  if (mustGiveSecondFactor(settings, user) || (await isEnrolled(database, user.id))) {
    return 'This account needs a second factor. Use an API key or an access token instead of the password.';
  }
  return askToRefuse(hooks, log, { type: 'signIn', user, address });
}
