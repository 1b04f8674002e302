// Finds clients and checks their secrets. Clients that are declared in the settings live only in memory, so their
// secrets never reach the database. All others are rows, which an instance caches until it is notified of a change.

import { LRUCache } from 'lru-cache';
import { digest } from '../../platform/crypto/digest.js';
import type { Changes } from '../../platform/database/changes.js';
import type { Queryable } from '../../platform/database/database.js';
import type { AnnounceStatement } from '../audit/transaction.js';
import { idJagProviders } from '../issuers/settings.js';
import type { Settings } from '../settings/schema.js';
import { changedClients } from './changed.js';
import { type Client, type ClientRecord, ownedClientRules, toClient } from './client.js';
import type { Generations } from './declared.js';
import { acceptsDocument } from './document-domains.js';
import { BASE_GRANT_TYPES, JWT_BEARER } from './grant-types.js';
import { type StoredSecret, secretMatcher } from './secrets.js';
import { clientId, secretsOf } from './settings.js';
import { type ClientStore, createClientStore } from './store.js';
import type { WorkloadIdentity } from './workload-identities.js';

// The cache lifetime of results that can change without a notification, such as an unknown id that then registers. It
// applies to all results while notifications are unavailable.
const SHORT_TTL_MS = 1000;
const MAX_CACHED = 20_000;
const MAX_UNKNOWN = 500;

export interface Clients extends Omit<ClientStore, 'find'> {
  /** Returns undefined unless the client exists and `isOn`. */
  find(id: string): Promise<Client | undefined>;
  findEvenIfDisabled(id: string): Promise<Client | undefined>;
  /** Returns false unless the client exists and `isOn`. */
  hasSecret(id: string, secret: string): Promise<boolean>;
  /** Returns the base grant types, any others that an enabled client lists, and the JWT bearer grant if it has a use. */
  offeredGrantTypes(): readonly string[];
  /** The clients that have workload identities, also those that are disabled. */
  workloads(): readonly WorkloadClient[];
  /** Waits until this instance knows of every change that has been committed. */
  confirm(): Promise<void>;
  /** The ids of clients whose tokens guards must refuse: disabled, removed from the settings, or recently deleted. */
  switchedOff(): readonly string[];
  /** Whether the id belongs to a deleted client whose access tokens may not have expired yet. */
  wasDeleted(id: string): boolean;
  /** For each id that recently passed to another app, the time before which tokens belong to the earlier app. */
  takenOverAt(): Readonly<Record<string, number>>;
}

interface WorkloadClient {
  id: string;
  identities: WorkloadIdentity[];
  /** It is enabled, and may have tokens of its own. */
  getsTokens: boolean;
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
  announce: AnnounceStatement,
): Promise<Clients> {
  const entryOf = (record: ClientRecord, secrets: StoredSecret[]): Entry => ({
    client: toClient(record, settings),
    secrets,
  });
  const declared = new Map(
    settings.clients.map(({ client_id: id, client_secret, ...metadata }) => [
      id,
      entryOf(
        { id, source: 'settings', metadata, generation: generations.get(id) },
        secretsOf({ client_secret }).map((secret) => ({ digest: digest(secret) })),
      ),
    ]),
  );
  const listed = settings.clients.flatMap(({ disabled, grant_types }) => (disabled ? [] : grant_types));
  const declaredWorkloads = settings.clients.flatMap(({ client_id: id, workloadIdentities: identities, ...client }) =>
    identities
      ? { id, identities, getsTokens: !client.disabled && client.grant_types.includes('client_credentials') }
      : [],
  );
  let workloads: WorkloadClient[] = [];

  const cache = new LRUCache<string, { readAt: number; isLongLived: boolean; entry: Found }>({ max: MAX_CACHED });
  // Anyone can make ids up, so only the latest of those stay in the cache.
  const unknown = new LRUCache<string, object>({
    max: MAX_UNKNOWN,
    dispose(result, id): void {
      if (cache.peek(id) === result) cache.delete(id);
    },
  });
  const store = createClientStore(database, announce, settings, (id) => cache.delete(id));
  const matchSecret = secretMatcher(database);
  let offered: string[] = [];
  let overview: Overview = { grantTypes: [], workloads: [], switchedOff: [], deletedUntil: {}, takenOverAt: {} };

  const readChanged = changedClients(database, MAX_CACHED);

  await changes.follow('clients', async () => {
    const changed = await readChanged();
    // After an outage the database may be a standby that lost some changes, and has used their counts again.
    if (changed && changes.isCurrent('clients')) for (const id of changed) cache.delete(id);
    else cache.clear();
    overview = await readOverview(database, settings);
    workloads = [...declaredWorkloads, ...overview.workloads.filter(({ id }) => !declared.has(id))];
    const takesAssertions = idJagProviders(settings).length > 0 || workloads.some(({ getsTokens }) => getsTokens);
    offered = [
      ...new Set([...BASE_GRANT_TYPES, ...listed, ...overview.grantTypes, ...(takesAssertions ? [JWT_BEARER] : [])]),
    ];
  });
  const disabled = settings.clients.flatMap(({ client_id, disabled }) => (disabled ? client_id : []));
  const wasDeleted = (id: string): boolean =>
    Object.hasOwn(overview.deletedUntil, id) && Number(overview.deletedUntil[id]) > Date.now();

  async function read(id: string): Promise<Entry | undefined> {
    const row = await store.find(id);
    if (!row || (row.source === 'document' && !acceptsDocument(settings.registration, id))) return undefined;
    const { secrets, ...record } = row;
    return entryOf(record, secrets);
  }

  function lookUp(id: string): Found {
    const now = performance.now();
    const known = cache.get(id);
    if (known && ((known.isLongLived && changes.isCurrent('clients')) || now - known.readAt < SHORT_TTL_MS))
      return known.entry;
    if (declared.has(id) || !clientId.safeParse(id).success) return declared.get(id);

    const fresh = { readAt: now, isLongLived: false, entry: read(id) };
    // The id is copied, because V8 keeps the whole request body alive for a string that was sliced from it.
    const key = structuredClone(id);
    cache.set(key, fresh);
    fresh.entry.then(
      // The result replaces the promise, which would keep oidc-provider's context of this request alive.
      (entry) => {
        Object.assign(fresh, { entry, isLongLived: entry !== undefined && !entry.client.isUnused });
        if (!entry) unknown.set(key, fresh);
      },
      () => cache.delete(key),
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
      if (!['operator', 'portal', 'organization'].includes(entry.client.source)) return false;
      // Another instance may have just added the secret. Concurrent requests share one poll for changes.
      await changes.confirm('clients');
      const latest = await lookUp(id);
      return latest !== entry && latest?.client.isOn === true && matchSecret(latest.secrets, secret);
    },
    offeredGrantTypes: () => offered,
    workloads: () => workloads,
    confirm: () => changes.confirm('clients'),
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
  workloads: WorkloadClient[];
  switchedOff: string[];
  /** In epoch milliseconds. */
  deletedUntil: Record<string, number>;
  /** In epoch seconds. */
  takenOverAt: Record<string, number>;
}

async function readOverview(database: Queryable, settings: Settings): Promise<Overview> {
  const portal = ownedClientRules(settings);
  const { registration } = settings;
  const refusesSomeDocuments = !registration.metadataDocuments || registration.metadataDocumentDomains !== undefined;
  const isDisabled = `metadata @> '{"disabled": true}'`;
  const revoked = (type: string, value: string): string =>
    `(select coalesce(jsonb_object_agg(id, ${value}), '{}') from grantry.revocations where type = '${type}' and expires_at > now())`;
  const [overview] = await database.query<Overview & { documents: string[] }>(
    `select array(select distinct jsonb_array_elements_text(metadata -> 'grant_types') from grantry.clients
         where source = 'operator' and not ${isDisabled} order by 1) as "grantTypes",
       (select coalesce(jsonb_agg(jsonb_build_object('id', id, 'identities', metadata -> 'workloadIdentities',
           'getsTokens', not ${isDisabled} and metadata -> 'grant_types' ? 'client_credentials') order by id), '[]')
         from grantry.clients where source = 'operator' and metadata ? 'workloadIdentities') as workloads,
       array(select id from grantry.clients where ${isDisabled} or (source = 'portal' and (not $1 or ($2 and not approved))))
         || array(select id collate "C" from grantry.declared_clients where expires_at is not null
              except select id from grantry.clients) as "switchedOff",
       array(select id from grantry.clients where $3 and source = 'document'
         and exists (select from grantry.grants where client_id = clients.id and tokens_until > now())) as documents,
       ${revoked('client', 'extract(epoch from expires_at) * 1000')} as "deletedUntil",
       ${revoked('earlier_client', 'issued_before')} as "takenOverAt"`,
    [portal.enabled, portal.approval, refusesSomeDocuments],
  );
  if (!overview) throw new Error('A select without a table gave no row.');
  const { documents, switchedOff, ...rest } = overview;
  return { ...rest, switchedOff: [...switchedOff, ...documents.filter((id) => !acceptsDocument(registration, id))] };
}
