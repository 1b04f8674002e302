// Builds each part of a server on those before it.

import { apiKeyIntrospector } from '../api-keys/introspection.js';
import { type Metrics, openMetrics } from '../audit/metrics.js';
import type { ChainNeeds } from '../authorize/needs.js';
import { createPendingAuthorizations } from '../authorize/pending.js';
import { issuerOf } from '../config/schema.js';
import { migrateModules } from '../db/module-migrations.js';
import { startPruning } from '../db/prune.js';
import { limitByAddress } from '../http/address-limit.js';
import { createPages } from '../http/pages.js';
import { phrase } from '../http/phrase.js';
import { createSite } from '../http/site.js';
import { startDelivery } from '../mail/delivery.js';
import type { BuiltInModule } from '../modules/built-in.js';
import { type Perform, performer } from '../operations/perform.js';
import type { Protocol } from '../provider/protocol.js';
import { startKeySchedule } from '../tokens/key-schedule.js';
import { openTokens } from '../tokens/tokens.js';
import { type AccountRules, createAccountRules } from '../users/account-rules.js';
import { resealSeeds } from '../users/factors/totp.js';
import type { Hooks } from '../users/hooks.js';
import { createSignIn, type SignIn } from '../users/sign-in.js';
import { startCleanup } from './cleanup.js';
import { answerCall } from './control.js';
import type { Extensions } from './extensions.js';
import { gatherModules, type Modules, migrationsOf } from './modules.js';
import { keyringOf, openRecords, type Records, type RecordsOptions } from './records.js';

export interface Core extends Records, ChainNeeds, Protocol {
  perform: Perform;
  hooks: Hooks;
  accountRules: AccountRules;
  signIn: SignIn;
  modules: Modules;
  /** Unless they are off. */
  metrics?: Metrics;
}

interface CoreOptions extends Omit<RecordsOptions, 'onCall'> {
  extensions?: Extensions;
  /** Built-in ones that not every server has. */
  moreModules?: BuiltInModule[];
}

export async function openCore({ extensions = {}, moreModules, ...options }: CoreOptions): Promise<Core> {
  const { hooks = {}, grants = {}, bodyParsers = {} } = extensions;
  const { settings, log } = options;
  const site = createSite(issuerOf(settings));
  const modules = await gatherModules(settings, moreModules);
  const pages = createPages(site, settings, modules.all);
  let open: Records | undefined;
  const records = await openRecords({
    appliesSettings: true,
    ...options,
    onCall: (socket) => answerCall(socket, open, log),
  });
  const { database, events } = records;
  try {
    const keyring = keyringOf(settings);
    if (settings.database && !settings.secret) {
      log.warn({ dataDir: settings.dataDir }, 'the secret is in the data directory: set GRANTRY_SECRET to share it');
    }
    await migrateModules(database, migrationsOf(modules), log);
    const web = { site, log, events, keyring, pages, bodyParsers, development: settings.development };
    const tokens = await openTokens({ ...records, keyring, log });
    await resealSeeds(database, keyring, log);
    const { pendingAuthorizations, registrations, window } = settings.throttle;
    const accountRules = createAccountRules({ ...records, log, hooks });
    const parts = {
      ...{ ...records, web, hooks, ownGrants: grants, tokens },
      accountRules,
      signIn: createSignIn({ ...records, keyring, accountRules }),
      metrics: await openMetrics(settings, events, Object.keys(grants)),
      limitAnonymousWrites: limitByAddress(pendingAuthorizations, window, phrase('core.tooMany.signIns')),
      limitRegistrations: limitByAddress(registrations, window, 'Too many apps were registered from this address.'),
    };

    // Loaded last: on Node 20 it prints a warning, which must not precede the one message of a failed start.
    const { createProtocol } = await import('../provider/protocol.js');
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
    const running: Records = {
      ...records,
      ownGrantTypes: Object.keys(grants),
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
