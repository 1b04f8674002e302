// Builds each part of a server on those before it.
import { apiKeyIntrospector } from '../api-keys/introspection.js';
import { createEventBus, type EventBus } from '../audit/events.js';
import type { ChainNeeds } from '../authorize/needs.js';
import { createPendingAuthorizations } from '../authorize/pending.js';
import { storedSecret } from '../config/data-dir.js';
import { issuerOf, type Settings } from '../config/schema.js';
import { createKeyring, type Keyring } from '../crypto/keyring.js';
import { startPruning } from '../db/prune.js';
import { type Assets, loadAssets } from '../http/assets.js';
import { createPages } from '../http/pages.js';
import { createSite } from '../http/site.js';
import type { Protocol } from '../provider/protocol.js';
import { openTokens } from '../tokens/tokens.js';
import type { Hooks } from '../users/hooks.js';
import { answerCall } from './control.js';
import { openRecords, type Records, type RecordsOptions } from './records.js';

export interface Core extends Records, ChainNeeds, Protocol {
  events: EventBus;
  hooks: Hooks;
  assets: Assets;
  close(): Promise<void>;
}

export interface CoreOptions extends Omit<RecordsOptions, 'onCall'> {
  hooks?: Hooks;
}

export function keyringOf({ secret, dataDir }: Settings): Keyring {
  return createKeyring(secret ?? [storedSecret(dataDir)]);
}

export async function openCore({ hooks = {}, ...options }: CoreOptions): Promise<Core> {
  const { settings, log } = options;
  const site = createSite(issuerOf(settings));
  const assets = loadAssets(site, settings.branding);
  let open: Records | undefined;
  const records = await openRecords({ ...options, onCall: (socket) => answerCall(socket, open, log) });
  const { database } = records;
  try {
    const keyring = keyringOf(settings);
    if (settings.database && !settings.secret) {
      log.warn({ dataDir: settings.dataDir }, 'the secret is in the data directory: set GRANTRY_SECRET to share it');
    }
    const web = { site, log, keyring, pages: createPages(site, settings.branding.name, assets) };
    const events = createEventBus(log);
    const tokens = await openTokens({ ...records, keyring, log, events });
    const parts = { ...records, web, events, hooks, tokens };

    // Loaded last: on Node 20 it prints a warning, which must not precede the one message of a failed start.
    const { createProtocol } = await import('../provider/protocol.js');
    const protocol = createProtocol({ ...parts, introspectApiKey: apiKeyIntrospector(records) });

    const stopPruning = startPruning(database, log);
    let closing: Promise<void> | undefined;
    const close = (): Promise<void> => {
      open = undefined;
      closing ??= stopPruning().then(() => database.close());
      return closing;
    };
    open = records;
    return { ...parts, ...protocol, assets, pending: createPendingAuthorizations(database, keyring), close };
  } catch (error) {
    await database.close();
    throw error;
  }
}
