// The part of a server that a command needs too: the database, and all that operations work on.

import type { Socket } from 'node:net';
import { startAudit } from '../core/audit/audit.js';
import { createEventBus } from '../core/audit/events.js';
import type { Workers } from '../core/audit/transaction.js';
import { createAtomically, statementRecorder } from '../core/audit/transaction.js';
import { openClients } from '../core/clients/clients.js';
import type { Generations } from '../core/clients/declared.js';
import { declareClients, readGenerations, refuseSubjectCollisions } from '../core/clients/declared.js';
import { createConsents } from '../core/grants/consents.js';
import { createGrants } from '../core/grants/grants.js';
import { createKeyStore, openKey } from '../core/keys/store.js';
import type { OperationDeps } from '../core/operations/operation.js';
import { openResources } from '../core/resources/resources.js';
import { createSignIns } from '../core/sessions/sign-ins.js';
import type { Settings } from '../core/settings/schema.js';
import { createMissingUsers, declareUsers } from '../core/users/declare-users.js';
import { createUsers, type Users } from '../core/users/directory.js';
import { openDeclaredSource } from '../core/users/sources/configured.js';
import { createUserStore } from '../core/users/store.js';
import type { UserSource } from '../core/users/user.js';
import { createApiKeyStore } from '../features/api-keys/store.js';
import { createKeyring, type Keyring } from '../platform/crypto/keyring.js';
import { watchChanges } from '../platform/database/changes.js';
import type { Database } from '../platform/database/database.js';
import { lockForSetup } from '../platform/database/database.js';
import type { MigratingModule } from '../platform/database/migrate.js';
import { migrate } from '../platform/database/migrate.js';
import { openDatabase } from '../platform/database/open.js';
import type { Logger } from '../platform/log/logger.js';
import { storedSecret } from '../platform/settings/data-dir.js';

export interface Stores extends OperationDeps {
  workers: Workers;
  generations: Generations;
  close(): Promise<void>;
}

export interface StoresOptions {
  settings: Settings;
  log: Logger;
  /** A server applies the declared users and clients. A command's settings may not be the server's, so it does not. */
  appliesSettings?: boolean;
  /** Their migrations are applied with the server's. */
  modules?: readonly MigratingModule[];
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

export async function openStores(options: StoresOptions): Promise<Stores> {
  const { settings, log, onCall } = options;
  const database = await openDatabase(settings, log, onCall);
  try {
    await migrate(database, settings.schema, log, options.modules);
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
      consents: createConsents(database, recordStatement),
      customGrantTypes: [],
    };
  } catch (error) {
    await close();
    throw error;
  }
}

/** A start that is refused changes nothing. */
async function applySettings(
  deps: Pick<Stores, 'settings' | 'database' | 'atomically' | 'users'> & { log: Logger; keyring: Keyring },
): Promise<Generations> {
  const { settings, database, atomically, users } = deps;
  // A source that fails must not stop the start. A user who has a client's id gets no grant in any case.
  if (!users.usesStore)
    await refuseSubjectCollisions(database, settings, (id) => users.find(id).then(Boolean, () => false));
  return atomically(async (transaction) => {
    await lockForSetup(transaction);
    if (users.usesStore) await declareUsers(transaction, deps);
    return declareClients(transaction, deps);
  });
}

async function openUsers(database: Database, { settings, userSource, wrapUsers }: StoresOptions): Promise<Users> {
  const store = createUserStore(database);
  const chosen = userSource ?? (await openDeclaredSource(database, settings)) ?? store;
  const source = wrapUsers?.(chosen) ?? chosen;
  return createUsers(source, { isBuiltIn: source === store, usesStore: chosen === store });
}
