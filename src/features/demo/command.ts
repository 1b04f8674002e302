import type { Settings } from '../../core/settings/schema.js';
import { identityKey, type UserSource } from '../../core/users/user.js';
import { createKeyring } from '../../platform/crypto/keyring.js';
import { randomToken } from '../../platform/crypto/random.js';
import { createDemo, DEMO_SCOPE, DEMO_USER, withDemoClients } from './fixtures.js';

/**
 * The demo's account and API are in no file and no table, so a command that names one adds it for itself. Neither
 * hides anything real, and what is made for them works only on a server that runs with --demo.
 */
export function withDemoIfNamed(
  settings: Settings,
  given: Record<string, unknown>,
): { settings: Settings; wrapUsers?(source: UserSource): UserSource } {
  const isDeclared = settings.resources.some(({ scopes }) => DEMO_SCOPE in scopes);
  const namesDemoApi = !isDeclared && typeof given.scopes === 'string' && given.scopes.split(' ').includes(DEMO_SCOPE);
  // The demo account gets no key for another API, and is otherwise known only to the lists of what it owns.
  if (!namesDemoApi && !('user' in given && 'limit' in given)) return { settings };
  // Any keyring will do, since the demo's secrets are not used here.
  const demo = createDemo(settings, createKeyring([randomToken()]));
  return {
    settings: namesDemoApi ? withDemoClients(settings, demo) : settings,
    wrapUsers: (source) => ({
      ...source,
      findByIdentity: async (identity) =>
        (await source.findByIdentity?.(identity)) ??
        (identityKey(identity) === DEMO_USER.email ? DEMO_USER : undefined),
    }),
  };
}
