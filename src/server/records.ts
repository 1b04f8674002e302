// The part of a server that a command needs too: the database, and the users, clients and API keys.

import type { Socket } from 'node:net';
import { createApiKeyStore } from '../api-keys/store.js';
import { createClients } from '../clients/clients.js';
import { createResources } from '../clients/resources.js';
import type { Settings } from '../config/schema.js';
import type { Database } from '../db/database.js';
import { migrate } from '../db/migrate.js';
import { openDatabase } from '../db/open.js';
import type { Logger } from '../log/logger.js';
import type { OperationNeeds } from '../operations/operation.js';
import { openDeclaredSource } from '../users/declared-source.js';
import { createUsers } from '../users/directory.js';
import { createSignIns, type SignIns } from '../users/sign-ins.js';
import { createUserStore, declareUsers } from '../users/store.js';
import type { UserSource } from '../users/user.js';

export interface Records extends OperationNeeds {
  database: Database;
  signIns: SignIns;
}

export interface RecordsOptions {
  settings: Settings;
  log: Logger;
  /** Replaces or wraps the user source of the settings. */
  chooseUsers?(declared: UserSource): UserSource;
  /** Gets the connections of commands that find the embedded database in use. */
  onCall?(socket: Socket): void;
}

export async function openRecords({ settings, log, chooseUsers, onCall }: RecordsOptions): Promise<Records> {
  const database = await openDatabase(settings, log, onCall);
  try {
    await migrate(database, settings.schema, log);
    await declareUsers(database, settings.users);
    const store = createUserStore(database);
    const declared = (await openDeclaredSource(database, settings)) ?? store;
    const source = chooseUsers?.(declared) ?? declared;
    return {
      settings,
      database,
      users: createUsers(source, source === store),
      signIns: createSignIns(database, settings.sessions),
      clients: createClients(settings, database),
      resources: createResources(settings),
      apiKeys: createApiKeyStore(database, settings.apiKeys),
    };
  } catch (error) {
    await database.close();
    throw error;
  }
}
