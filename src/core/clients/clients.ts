// Declared clients live in memory alone, so they follow the settings and their secrets never reach the database.
// Any other is a row, which an instance remembers until it hears of a change.

import { LRUCache } from 'lru-cache';
import { digest } from '../../platform/crypto/digest.js';
import type { Changes } from '../../platform/database/changes.js';
import type { Queryable } from '../../platform/database/database.js';
import type { Settings } from '../settings/schema.js';
import { type Client, type ClientRecord, ownedClientRules, toClient } from './client.js';
import type { Generations } from './declared.js';
import { STANDING_GRANT_TYPES } from './grant-types.js';
import { type StoredSecret, secretMatcher } from './secrets.js';
import { clientId } from './settings.js';
import { type ClientStore, createClientStore } from './store.js';

// For what no change announces, such as a new registration, and while changes cannot be heard.
const BRIEFLY_MS = 1000;
const MAX_REMEMBERED = 20_000;

export interface Clients extends Omit<ClientStore, 'find'> {
  /** Undefined for a client that is not on. */
  find(id: string): Promise<Client | undefined>;
  findEvenIfDisabled(id: string): Promise<Client | undefined>;
  /** False for a client that is not on. */
  hasSecret(id: string, secret: string): Promise<boolean>;
  /** Those that the server always has, and those that a client has switched on by listing them. */
  offeredGrantTypes(): readonly string[];
  /** The clients whose tokens guards must refuse: those that are not on, have left the settings, or were deleted lately. */
  switchedOff(): readonly string[];
  /** Whether the id is that of a deleted client whose tokens are in date. */
  wasDeleted(id: string): boolean;
  /** For each id that has changed hands lately: tokens that were issued before this time are the earlier owner's. */
  takenOverAt(): Readonly<Record<string, number>>;
}

interface Entry {
  client: Client;
  secrets: StoredSecret[];
}

type Found = Entry | undefined | Promise<Entry | undefined>;

export async function openClients(
  settings: Settings,
  database: Queryable,
  changes: Changes,
  generations: Generations,
): Promise<Clients> {
  const entryOf = (record: ClientRecord, secrets: StoredSecret[]): Entry => ({
    client: toClient(record, settings),
    secrets,
  });
  const declared = new Map(
    settings.clients.map(({ client_id: id, client_secret: secret, ...metadata }) => [
      id,
      entryOf(
        { id, source: 'settings', metadata, generation: generations.get(id) },
        secret ? [{ digest: digest(secret) }] : [],
      ),
    ]),
  );
  const listed = settings.clients.flatMap(({ disabled, grant_types }) => (disabled ? [] : grant_types));

  const remembered = new LRUCache<string, { readAt: number; lasts: boolean; entry: Found }>({ max: MAX_REMEMBERED });
  const store = createClientStore(database, settings, (id) => remembered.delete(id));
  const matchSecret = secretMatcher(database);
  let offered: string[] = [];
  let overview: Overview = { grantTypes: [], switchedOff: [], deletedUntil: {}, takenOverAt: {} };

  await changes.follow('clients', async () => {
    remembered.clear();
    overview = await readOverview(database, settings);
    offered = [...new Set([...STANDING_GRANT_TYPES, ...listed, ...overview.grantTypes])];
  });
  const disabled = settings.clients.flatMap(({ client_id, disabled }) => (disabled ? client_id : []));
  const wasDeleted = (id: string): boolean =>
    Object.hasOwn(overview.deletedUntil, id) && Number(overview.deletedUntil[id]) > Date.now();

  async function read(id: string): Promise<Entry | undefined> {
    const row = await store.find(id);
    if (!row || (row.source === 'document' && !settings.registration.metadataDocuments)) return undefined;
    const { secrets, ...record } = row;
    return entryOf(record, secrets);
  }

  function lookUp(id: string): Found {
    const now = performance.now();
    const known = remembered.get(id);
    if (known && ((known.lasts && changes.isCurrent('clients')) || now - known.readAt < BRIEFLY_MS)) return known.entry;
    if (declared.has(id) || !clientId.safeParse(id).success) return declared.get(id);

    const fresh = { readAt: now, lasts: false, entry: read(id) };
    // A copy, because a piece of a string keeps the whole request that it was cut from alive.
    remembered.set(structuredClone(id), fresh);
    fresh.entry.then(
      // In place of the promise, which holds the provider's context of that request.
      (entry) => Object.assign(fresh, { entry, lasts: entry !== undefined && !entry.client.isUnused }),
      () => remembered.delete(id),
    );
    return fresh.entry;
  }

  return {
    ...store,
    async find(id): Promise<Client | undefined> {
      const { client } = (await lookUp(id)) ?? {};
      return client?.isOn ? client : undefined;
    },
    findEvenIfDisabled: async (id) => (await lookUp(id))?.client,
    async hasSecret(id, secret): Promise<boolean> {
      const entry = await lookUp(id);
      if (!entry?.client.isOn) return false;
      if (await matchSecret(entry.secrets, secret)) return true;
      if (entry.client.source !== 'operator' && entry.client.source !== 'portal') return false;
      // Another instance may have made it a moment ago. However many ask, they share one poll.
      await changes.confirm('clients');
      const latest = await lookUp(id);
      return latest !== entry && latest?.client.isOn === true && matchSecret(latest.secrets, secret);
    },
    offeredGrantTypes: () => offered,
    switchedOff: () => [
      ...disabled,
      ...[...overview.switchedOff, ...Object.keys(overview.deletedUntil).filter(wasDeleted)].filter(
        (id) => !declared.has(id),
      ),
    ],
    wasDeleted,
    takenOverAt: () => overview.takenOverAt,
  };
}

interface Overview {
  grantTypes: string[];
  switchedOff: string[];
  /** In epoch milliseconds. */
  deletedUntil: Record<string, number>;
  /** In epoch seconds. */
  takenOverAt: Record<string, number>;
}

async function readOverview(database: Queryable, settings: Settings): Promise<Overview> {
  const portal = ownedClientRules(settings);
  const isDisabled = `metadata @> '{"disabled": true}'`;
  const revoked = (type: string, value: string): string =>
    `(select coalesce(jsonb_object_agg(id, ${value}), '{}') from grantry.revocations where type = '${type}' and expires_at > now())`;
  const [overview] = await database.query<Overview>(
    `select array(select distinct jsonb_array_elements_text(metadata -> 'grant_types') from grantry.clients
         where source = 'operator' and not ${isDisabled} order by 1) as "grantTypes",
       array(select id from grantry.clients where ${isDisabled} or (source = 'portal' and (not $1 or ($2 and not approved))))
         || array(select id collate "C" from grantry.declared_clients where expires_at is not null
              except select id from grantry.clients) as "switchedOff",
       ${revoked('client', 'extract(epoch from expires_at) * 1000')} as "deletedUntil",
       ${revoked('earlier_client', 'issued_before')} as "takenOverAt"`,
    [portal.enabled, portal.approval],
  );
  if (!overview) throw new Error('A select without a table gave no row.');
  return overview;
}
