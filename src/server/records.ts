// The part of a server that a command needs too: the database, and all that operations work on.

import type { Socket } from 'node:net';
import { createApiKeyStore } from '../api-keys/store.js';
import { startAudit } from '../audit/audit.js';
import { createEventBus } from '../audit/events.js';
import { openClients } from '../clients/clients.js';
import { openResources } from '../clients/resources.js';
import { storedSecret } from '../config/data-dir.js';
import type { Settings } from '../config/schema.js';
import { createKeyring, type Keyring } from '../crypto/keyring.js';
import { watchChanges } from '../db/changes.js';
import type { Database } from '../db/database.js';
import { migrate } from '../db/migrate.js';
import { openDatabase } from '../db/open.js';
import type { Logger } from '../log/logger.js';
import type { OperationNeeds } from '../operations/operation.js';
import { createConsents } from '../tokens/consents.js';
import { createGrants } from '../tokens/grants.js';
import { createKeyStore, openKey } from '../tokens/key-store.js';
import { createLogoutNotices } from '../tokens/logout-notices.js';
import { openDeclaredSource } from '../users/declared-source.js';
import { createUsers, type Users } from '../users/directory.js';
import { createSignIns } from '../users/sign-ins.js';
import { createUserStore, declareUsers } from '../users/store.js';
import type { UserSource } from '../users/user.js';

export interface Records extends OperationNeeds {
  close(): Promise<void>;
}

export interface RecordsOptions {
  settings: Settings;
  log: Logger;
  /** The app's own, in place of that of the settings. */
  userSource?: UserSource;
  /** Adds users that are stored nowhere, such as the demo's. */
  wrapUsers?(source: UserSource): UserSource;
  /** Gets the connections of commands that find the embedded database in use. */
  onCall?(socket: Socket): void;
}

export function keyringOf({ secret, dataDir }: Settings): Keyring {
  return createKeyring(secret ?? [storedSecret(dataDir)]);
}

export async function openRecords(options: RecordsOptions): Promise<Records> {
  const { settings, log, onCall } = options;
  const database = await openDatabase(settings, log, onCall);
  try {
    await migrate(database, settings.schema, log);
    await declareUsers(database, settings.users);
  } catch (error) {
    await database.close();
    throw error;
  }

  const changes = watchChanges(database, log);
  const events = createEventBus(log);
  const audit = startAudit(database, events, log);
  const close = (): Promise<void> => Promise.all([changes.stop(), audit.stop()]).then(() => database.close());
  try {
    const users = await openUsers(database, options);
    const clients = await openClients(settings, database, changes);
    const grants = createGrants({ settings, database, events, users, clients });
    const keyStore = createKeyStore(database, settings);
    return {
      ...{ settings, database, changes, events, audit, users, clients, grants, keyStore, close },
      resources: await openResources(settings, database, changes),
      signIns: createSignIns(database, settings.sessions),
      apiKeys: createApiKeyStore(database, settings.apiKeys),
      consents: createConsents(database, events, grants),
      ownGrantTypes: [],
      deliverMail(): void {},
      notifyLogout: createLogoutNotices(database).queue,
      async openKeyring(): Promise<Keyring> {
        const keyring = keyringOf(settings);
        for (const key of await keyStore.readAll()) await openKey(keyring, key);
        return keyring;
      },
    };
  } catch (error) {
    await close();
    throw error;
  }
}

async function openUsers(database: Database, { settings, userSource, wrapUsers }: RecordsOptions): Promise<Users> {
  const store = createUserStore(database);
  const chosen = userSource ?? (await openDeclaredSource(database, settings)) ?? store;
  const source = wrapUsers?.(chosen) ?? chosen;
  return createUsers(source, { isBuiltIn: source === store, usesStore: chosen === store });
}
