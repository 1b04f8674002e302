// Builds each part of a server on those before it.

import { openTokens } from '../core/grants/tokens.js';
import { startKeySchedule } from '../core/keys/rotation.js';
import { type Perform, performer } from '../core/operations/perform.js';
import { PATHS } from '../core/paths.js';
import { issuerOf } from '../core/settings/schema.js';
import { type AccountRules, createAccountRules } from '../core/users/account-rules.js';
import type { Hooks } from '../core/users/hooks.js';
import { createSignIn, type SignIn } from '../core/users/sign-in.js';
import { apiKeyIntrospector } from '../features/api-keys/introspection.js';
import { startDelivery } from '../features/mail/delivery.js';
import { resealSeeds } from '../features/mfa/totp.js';
import { type Metrics, openMetrics } from '../features/monitoring/metrics.js';
import type { BuiltInModule } from '../modules/built-in.js';
import type { ChainDeps } from '../oauth/authorize/deps.js';
import { createPendingAuthorizations } from '../oauth/authorize/pending.js';
import type { Protocol } from '../oauth/engine/protocol.js';
import { startPruning } from '../platform/database/prune.js';
import { limitByAddress } from '../platform/http/address-limit.js';
import { createSite } from '../platform/http/site.js';
import { phrase } from '../platform/i18n/phrase.js';
import { createPages } from '../platform/views/pages.js';
import { startCleanup } from './cleanup.js';
import { answerCall } from './control.js';
import type { Extensions } from './extensions.js';
import { gatherModules, type Modules } from './modules.js';
import { keyringOf, openStores, type Stores, type StoresOptions } from './stores.js';

export interface Core extends Stores, ChainDeps, Protocol {
  perform: Perform;
  hooks: Hooks;
  accountRules: AccountRules;
  signIn: SignIn;
  modules: Modules;
  /** Unless they are off. */
  metrics?: Metrics;
}

interface CoreOptions extends Omit<StoresOptions, 'onCall'> {
  extensions?: Extensions;
  /** Built-in ones that not every server has. */
  moreModules?: BuiltInModule[];
}

export async function openCore({ extensions = {}, moreModules, ...options }: CoreOptions): Promise<Core> {
  const { hooks = {}, grants = {}, bodyParsers = {} } = extensions;
  const { settings, log } = options;
  const site = createSite(issuerOf(settings));
  const modules = await gatherModules(settings, moreModules);
  const pages = createPages(`${site.path}${PATHS.assets}`, settings, modules.all);
  let open: Stores | undefined;
  const records = await openStores({
    appliesSettings: true,
    ...options,
    modules: modules.all,
    onCall: (socket) => answerCall(socket, open, log),
  });
  const { database, events } = records;
  try {
    const keyring = keyringOf(settings);
    if (settings.database && !settings.secret) {
      log.warn({ dataDir: settings.dataDir }, 'the secret is in the data directory: set GRANTRY_SECRET to share it');
    }
    const web = { site, log, events, keyring, pages, bodyParsers, development: settings.development };
    const tokens = await openTokens({ ...records, keyring, log });
    await resealSeeds(database, keyring, log);
    const { pendingAuthorizations, registrations, window } = settings.throttle;
    const accountRules = createAccountRules({ ...records, log, hooks });
    const parts = {
      ...{ ...records, web, hooks, customGrants: grants, tokens },
      accountRules,
      signIn: createSignIn({ ...records, keyring, accountRules }),
      metrics: await openMetrics(settings, events, Object.keys(grants)),
      limitAnonymousWrites: limitByAddress(pendingAuthorizations, window, phrase('core.tooMany.signIns')),
      limitRegistrations: limitByAddress(registrations, window, 'Too many apps were registered from this address.'),
    };

    // Loaded last: on Node 20 it prints a warning, which must not precede the one message of a failed start.
    const { createProtocol } = await import('../oauth/engine/protocol.js');
    const protocol = createProtocol({ ...parts, introspectApiKey: apiKeyIntrospector({ ...records, hooks, log }) });

    const delivery = startDelivery({ ...records, web });
    const cleanup = startCleanup({ ...records, log }, options.appliesSettings !== false);
    records.workers
      .set('mail', delivery.wake)
      .set('logouts', protocol.backchannelLogout.deliver)
      .set('cleanup', cleanup.wake);
    const stops = [
      delivery.stop,
      cleanup.stop,
      startPruning(database, settings.audit.retention, log),
      startKeySchedule({ ...records, keys: tokens.keys, keyring, log }),
      protocol.backchannelLogout.stop,
      protocol.uses.stop,
    ];
    let closing: Promise<void> | undefined;
    const close = (): Promise<void> => {
      open = undefined;
      closing ??= Promise.all(stops.map((stop) => stop())).then(records.close);
      return closing;
    };
    const running: Stores = {
      ...records,
      customGrantTypes: Object.keys(grants),
      openKeyring: async () => keyring,
    };
    open = running;
    const pending = createPendingAuthorizations(database, keyring);
    return { ...parts, ...running, ...protocol, modules, pending, perform: performer(running), close };
  } catch (error) {
    await records.close();
    throw error;
  }
}
