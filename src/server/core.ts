// Opens the database and builds each part on those before it.

import type { ChainNeeds } from '../authorize/needs.js';
import { createPendingAuthorizations } from '../authorize/pending.js';
import { createClients } from '../clients/clients.js';
import { createResources, type Resources } from '../clients/resources.js';
import { storedSecret } from '../config/data-dir.js';
import { issuerOf, type Settings } from '../config/schema.js';
import { createKeyring, type Keyring } from '../crypto/keyring.js';
import type { Database } from '../db/database.js';
import { migrate } from '../db/migrate.js';
import { openDatabase } from '../db/open.js';
import { startPruning } from '../db/prune.js';
import { type Assets, loadAssets } from '../http/assets.js';
import { createPages } from '../http/pages.js';
import { createSite } from '../http/site.js';
import type { Logger } from '../log/logger.js';
import type { Protocol } from '../provider/protocol.js';
import { openTokens } from '../tokens/tokens.js';
import { createUsers } from '../users/directory.js';
import { createUserStore, declareUsers } from '../users/store.js';
import type { UserSource } from '../users/user.js';

export interface Core extends ChainNeeds, Protocol {
  database: Database;
  resources: Resources;
  assets: Assets;
  close(): Promise<void>;
}

export interface CoreOptions {
  settings: Settings;
  log: Logger;
  /** Picks the user source, given the built-in one. */
  chooseUsers(store: UserSource): UserSource;
}

export function keyringOf({ secret, dataDir }: Settings): Keyring {
  return createKeyring(secret ?? [storedSecret(dataDir)]);
}

export async function openCore({ settings, log, chooseUsers }: CoreOptions): Promise<Core> {
  const site = createSite(issuerOf(settings));
  const assets = loadAssets(site, settings.branding);
  const database = await openDatabase(settings, log);
  try {
    const keyring = keyringOf(settings);
    if (settings.database && !settings.secret) {
      log.warn({ dataDir: settings.dataDir }, 'the secret is in the data directory: set GRANTRY_SECRET to share it');
    }
    await migrate(database, log);

    const web = { site, log, keyring, pages: createPages(site, settings.branding.name, assets) };
    const store = createUserStore(database);
    const source = chooseUsers(store);
    const users = createUsers(source, source === store);
    const clients = createClients(settings);
    const resources = createResources(settings);
    const tokens = await openTokens({ settings, database, keyring, users, clients });
    await declareUsers(database, settings.users);

    // Loaded last: on Node 20 it prints a warning, which must not precede the one message of a failed start.
    const { createProtocol } = await import('../provider/protocol.js');
    const protocol = createProtocol({ settings, web, clients, resources, tokens });
    const pending = createPendingAuthorizations(database, keyring);

    const stopPruning = startPruning(database, log);
    let closing: Promise<void> | undefined;
    const close = (): Promise<void> => {
      closing ??= stopPruning().then(() => database.close());
      return closing;
    };
    return { settings, database, web, assets, users, clients, resources, tokens, pending, ...protocol, close };
  } catch (error) {
    await database.close();
    throw error;
  }
}
