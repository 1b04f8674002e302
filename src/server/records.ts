// The part of a server that a command needs too: the database, and all that operations work on.

import type { Socket } from 'node:net';
import { createApiKeyStore } from '../api-keys/store.js';
import { startAudit } from '../audit/audit.js';
import { createEventBus } from '../audit/events.js';
import type { Workers } from '../audit/transaction.js';
import { createAtomically, statementRecorder } from '../audit/transaction.js';
import { openClients } from '../clients/clients.js';
import type { Generations } from '../clients/declared.js';
import { declareClients, readGenerations, refuseNewNamesakes } from '../clients/declared.js';
import { openResources } from '../clients/resources.js';
import { storedSecret } from '../config/data-dir.js';
import type { Settings } from '../config/schema.js';
import { createKeyring, type Keyring } from '../crypto/keyring.js';
import { watchChanges } from '../db/changes.js';
import type { Database } from '../db/database.js';
import { lockForSetup } from '../db/database.js';
import { migrate } from '../db/migrate.js';
import { openDatabase } from '../db/open.js';
import type { Logger } from '../log/logger.js';
import { createMissingUsers, declareUsers } from '../operations/declare-users.js';
import type { OperationNeeds } from '../operations/operation.js';
import { createConsents } from '../tokens/consents.js';
import { createGrants } from '../tokens/grants.js';
import { createKeyStore, openKey } from '../tokens/key-store.js';
import { openDeclaredSource } from '../users/declared-source.js';
import { createUsers, type Users } from '../users/directory.js';
import { createSignIns } from '../users/sign-ins.js';
import { createUserStore } from '../users/store.js';
import type { UserSource } from '../users/user.js';

export interface Records extends OperationNeeds {
  workers: Workers;
  generations: Generations;
  close(): Promise<void>;
}

export interface RecordsOptions {
  settings: Settings;
  log: Logger;
  /** A server applies the declared users and clients. A command's settings may not be the server's, so it does not. */
  appliesSettings?: boolean;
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
  } catch (error) {
    await database.close();
    throw error;
  }

  const changes = watchChanges(database, log);
  const events = createEventBus(log);
  const audit = startAudit(database, events, log);
  const close = (): Promise<void> => Promise.all([changes.stop(), audit.stop()]).then(() => database.close());
  try {
    const workers: Workers = new Map();
    const atomically = createAtomically(database, events, workers);
    const recordStatement = statementRecorder(database, events);
    const keyStore = createKeyStore(database, settings);
    async function openKeyring(): Promise<Keyring> {
      const keyring = keyringOf(settings);
      for (const key of await keyStore.readAll()) await openKey(keyring, key);
      return keyring;
    }

    const users = await openUsers(database, options);
    const deps = { settings, database, atomically, log, users };
    const generations = options.appliesSettings
      ? await applySettings({ ...deps, keyring: await openKeyring() })
      : await createMissingUsers(deps).then(() => readGenerations(database));
    const clients = await openClients(settings, database, changes, generations);
    return {
      settings,
      database,
      changes,
      events,
      audit,
      workers,
      atomically,
      recordStatement,
      users,
      generations,
      clients,
      keyStore,
      openKeyring,
      close,
      grants: createGrants({ ...deps, clients }),
      resources: await openResources(settings, database, changes),
      signIns: createSignIns(database, settings.sessions),
      apiKeys: createApiKeyStore(database, settings.apiKeys),
      consents: createConsents(database, clients, recordStatement),
      ownGrantTypes: [],
    };
  } catch (error) {
    await close();
    throw error;
  }
}

/** A start that is refused changes nothing. */
async function applySettings(
  deps: Pick<Records, 'settings' | 'database' | 'atomically' | 'users'> & { log: Logger; keyring: Keyring },
): Promise<Generations> {
  const { settings, database, atomically, users } = deps;
  // A source that fails must not stop the start. A user who has a client's id gets no grant in any case.
  if (!users.usesStore) await refuseNewNamesakes(database, settings, (id) => users.find(id).then(Boolean, () => false));
  return atomically(async (transaction) => {
    await lockForSetup(transaction);
    if (users.usesStore) await declareUsers(transaction, deps);
    return declareClients(transaction, deps);
  });
}

async function openUsers(database: Database, { settings, userSource, wrapUsers }: RecordsOptions): Promise<Users> {
  const store = createUserStore(database);
  const chosen = userSource ?? (await openDeclaredSource(database, settings)) ?? store;
  const source = wrapUsers?.(chosen) ?? chosen;
  return createUsers(source, { isBuiltIn: source === store, usesStore: chosen === store });
}
