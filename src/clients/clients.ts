// Declared clients live in memory alone, so they follow the settings and their secrets never reach the database.
// Any other is a row, which an instance remembers for a second.
import { clientId } from '../config/client-schema.js';
import { STANDING_GRANT_TYPES } from '../config/grant-types.js';
import type { Settings } from '../config/schema.js';
import { digest, equalInConstantTime } from '../crypto/digest.js';
import type { Queryable } from '../db/database.js';
import { type Client, type ClientRecord, toClient } from './client.js';
import { type ClientStore, createClientStore } from './store.js';

const REMEMBER_MS = 1000;
const MOST_REMEMBERED = 10_000;

export interface Clients extends Omit<ClientStore, 'find'> {
  /** Undefined for a client that is disabled. */
  find(id: string): Promise<Client | undefined>;
  findEvenIfDisabled(id: string): Promise<Client | undefined>;
  hasSecret(id: string, secret: string): Promise<boolean>;
  /** Those that the server always has, and those that a client has switched on by listing them. */
  offeredGrantTypes(): readonly string[];
}

interface Entry {
  client: Client;
  secretDigests: string[];
}

export function createClients(settings: Settings, database: Queryable): Clients {
  const entryOf = (record: ClientRecord, secretDigests: string[]): Entry => ({
    client: toClient(record, settings),
    secretDigests,
  });
  const declared = new Map(
    settings.clients.map(({ client_id: id, client_secret: secret, ...metadata }) => [
      id,
      entryOf({ id, source: 'settings', metadata }, secret ? [digest(secret)] : []),
    ]),
  );
  const listed = settings.clients.flatMap(({ disabled, grant_types }) => (disabled ? [] : grant_types));
  const offered = [...new Set([...STANDING_GRANT_TYPES, ...listed])];

  const remembered = new Map<string, { readAt: number; entry: Promise<Entry | undefined> }>();
  const store = createClientStore(database, settings, (id) => remembered.delete(id));

  async function read(id: string): Promise<Entry | undefined> {
    const row = await store.find(id);
    if (!row || (row.source === 'document' && !settings.registration.metadataDocuments)) return undefined;
    const { secretDigests, ...record } = row;
    return entryOf(record, secretDigests);
  }

  function lookUp(id: string): Entry | undefined | Promise<Entry | undefined> {
    if (declared.has(id) || !clientId.safeParse(id).success) return declared.get(id);
    const now = performance.now();
    for (const [oldest, { readAt }] of remembered) {
      if (now - readAt < REMEMBER_MS && remembered.size < MOST_REMEMBERED) break;
      remembered.delete(oldest);
    }
    const found = remembered.get(id) ?? { readAt: now, entry: read(id) };
    remembered.set(id, found);
    return found.entry;
  }

  return {
    ...store,
    async find(id): Promise<Client | undefined> {
      const { client } = (await lookUp(id)) ?? {};
      return client?.metadata.disabled ? undefined : client;
    },
    findEvenIfDisabled: async (id) => (await lookUp(id))?.client,
    async hasSecret(id, secret): Promise<boolean> {
      const { secretDigests = [] } = (await lookUp(id)) ?? {};
      return secretDigests.some((expected) => equalInConstantTime(expected, digest(secret)));
    },
    offeredGrantTypes: () => offered,
  };
}
