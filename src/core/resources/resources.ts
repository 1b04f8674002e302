import { IDENTITY_SCOPES, isBuiltInScope } from '../../guard/identity-scopes.js';
import { toEncryptionKey } from '../../guard/token-encryption.js';
import type { Changes } from '../../platform/database/changes.js';
import type { Database } from '../../platform/database/database.js';
import { createSite } from '../../platform/http/site.js';
import { inEnglish, phrase, type Text } from '../../platform/i18n/phrase.js';
import type { DetailType } from '../authorization-details/types.js';
import { ownedClientRules } from '../clients/client.js';
import { issuerOf, type Settings } from '../settings/schema.js';
import { ADMIN_API_PATH, ADMIN_SCOPES, isReservedScope } from './admin-scopes.js';
import type { ResourceDefinition } from './settings.js';
import { readResources } from './store.js';

/** An API that tokens are issued for. */
export interface Resource {
  /** The tokens' audience. */
  id: string;
  source: 'settings' | 'operator' | 'server';
  name?: string;
  /** Each scope with what it allows, in plain words. */
  readonly scopes: ReadonlyMap<string, string>;
  optionalScopes?: readonly string[];
  /** The roles of which a scope needs one. Any other scope is open to all. */
  scopeRoles?: ReadonlyMap<string, readonly string[]>;
  /** The scopes that a token carries along with one. */
  scopeImplies?: ReadonlyMap<string, readonly string[]>;
  /** The types of action that a user can approve one at a time (RFC 9396). */
  authorizationDetails?: ReadonlyMap<string, DetailType>;
  /** Whether its tokens may or must name an organization. */
  organization?: 'optional' | 'required';
  /** Only on a resource that declares no scopes: the clients that get tokens for it. */
  clients?: readonly string[];
  introspectors: readonly string[];
  signingAlg: 'EdDSA' | 'ES256' | 'RS256';
  /** The first encrypts its access tokens, and each decrypts. */
  encryptionKeys: readonly Uint8Array[];
}

interface Snapshot {
  /** Every resource except the admin API. */
  readonly all: readonly Resource[];
  /** The scopes that any of `all` has. */
  readonly scopes: ReadonlySet<string>;
  /** The resource of a request that names none. */
  readonly fallback: Resource;
  /** The resource whose id is the issuer. */
  readonly issuer: Resource;
  find(id: string): Resource | undefined;
}

/** The declared and the stored resources, held in memory. */
export interface Resources extends Snapshot {
  readonly admin: Resource;
  /** Takes the place of any resource with its id, at this instance only. It is for the test server. */
  declare(resource: Resource): void;
}

export async function openResources(settings: Settings, database: Database, changes: Changes): Promise<Resources> {
  let declared = settings.resources.map((definition) => toResource(definition, 'settings'));
  const admin = {
    ...serverResource(createSite(issuerOf(settings)).url(ADMIN_API_PATH), ADMIN_SCOPES),
    name: `${settings.branding.name} admin API`,
  };
  let stored: Defined[] = [];
  let current = snapshotOf(settings, admin, declared, stored);
  await changes.follow('resources', async () => {
    stored = (await readResources(database)).map((definition) => toResource(definition, 'operator'));
    current = snapshotOf(settings, admin, declared, stored);
  });
  return {
    get all(): readonly Resource[] {
      return current.all;
    },
    get scopes(): ReadonlySet<string> {
      return current.scopes;
    },
    get fallback(): Resource {
      return current.fallback;
    },
    get issuer(): Resource {
      return current.issuer;
    },
    find: (id) => current.find(id),
    admin,
    declare(resource): void {
      declared = [...declared.filter(({ id }) => id !== resource.id), resource];
      current = snapshotOf(settings, admin, declared, stored);
    },
  };
}

type Defined = Resource & { default?: boolean };

export function toResource(
  definition: ResourceDefinition & { encryptionKey?: string[] },
  source: Resource['source'],
): Defined {
  const {
    scopes,
    scopeRoles,
    scopeImplies,
    authorizationDetails,
    clients = [],
    encryptionKey = [],
    ...rest
  } = definition;
  return {
    ...rest,
    source,
    scopes: new Map(Object.entries(scopes)),
    scopeRoles: scopeRoles && new Map(Object.entries(scopeRoles)),
    scopeImplies: scopeImplies && new Map(Object.entries(scopeImplies)),
    authorizationDetails: authorizationDetails && new Map(Object.entries(authorizationDetails)),
    clients: Object.keys(scopes).length === 0 ? clients : undefined,
    encryptionKeys: encryptionKey.map(toEncryptionKey),
  };
}

function serverResource(id: string, names: Iterable<string>): Resource {
  const scopes = new Map([...names].map((scope) => [scope, inEnglish(builtInDescription(scope))]));
  return { id, source: 'server', scopes, introspectors: [], signingAlg: 'EdDSA', encryptionKeys: [] };
}

function snapshotOf(settings: Settings, admin: Resource, declared: Defined[], stored: Defined[]): Snapshot {
  const defined = [...stored, ...declared];
  const own = serverResource(issuerOf(settings), undeclaredScopes(settings, defined));
  // Ids are compared as parsed URLs, so `https://api.example` equals `https://api.example/`, but `/mcp` and `/mcp/`
  // differ. If two resources have the same id, the later one wins.
  const byHref = new Map([own, ...defined, admin].map((resource) => [new URL(resource.id).href, resource]));
  const byId = new Map([...byHref.values()].map((resource) => [resource.id, resource]));
  const find = (id: string): Resource | undefined => byId.get(id) ?? byHref.get(URL.parse(id)?.href ?? '');
  const all = [...byHref.values()].filter((resource) => resource !== admin);
  const issuer = find(own.id) ?? own;
  const fallback = defined.findLast((resource) => resource.default && all.includes(resource)) ?? issuer;
  return { all, scopes: new Set(all.flatMap(({ scopes }) => [...scopes.keys()])), fallback, issuer, find };
}

/** The issuer is an audience too. It has the scopes that the settings list and no resource declares. */
function undeclaredScopes(settings: Settings, defined: Resource[]): string[] {
  const { clients, registration } = settings;
  return [
    ...clients.flatMap((client) => client.scope),
    ...registration.scopes,
    ...ownedClientRules(settings).scopes,
  ].filter(
    (scope) => !isBuiltInScope(scope) && !isReservedScope(scope) && !defined.some((each) => each.scopes.has(scope)),
  );
}

/** Whether a token for the resource can carry the scope. Every token can carry the identity scopes. */
export function carries(resource: Resource, scope: string): boolean {
  return resource.scopes.has(scope) || IDENTITY_SCOPES.has(scope);
}

/** The scopes, followed by all that they imply at these resources, also through others. */
export function withImplied(resources: readonly Resource[], scopes: readonly string[]): readonly string[] {
  if (!resources.some(({ scopeImplies }) => scopeImplies)) return scopes;
  const all = new Set<string>(scopes);
  for (const { scopeImplies } of resources) {
    const here = new Set(scopes);
    // A set's iterator also visits what is added meanwhile.
    for (const scope of here) for (const implied of scopeImplies?.get(scope) ?? []) here.add(implied);
    for (const scope of here) all.add(scope);
  }
  return [...all];
}

/** Whether the scope is about the user, which `roles` and `groups` are not where a resource declares them. */
export function isIdentityScope(scope: string, resources: readonly Resource[]): boolean {
  return IDENTITY_SCOPES.has(scope) && !resources.some(({ scopes }) => scopes.has(scope));
}

/** What a scope allows at these resources, in plain words. */
export function describeScope(scope: string, resources: readonly Resource[]): Text {
  const isServersOwn = resources.some(({ source, scopes }) => source === 'server' && scopes.has(scope));
  if (isIdentityScope(scope, resources) || isServersOwn) return builtInDescription(scope);
  const descriptions = new Set(resources.flatMap((resource) => resource.scopes.get(scope) ?? []));
  return [...descriptions].join('; ') || scope;
}

/** Describes a scope that no operator has described, as a message that is translated for the reader. */
function builtInDescription(scope: string): Text {
  const hasMessage = IDENTITY_SCOPES.has(scope) || ADMIN_SCOPES.has(scope);
  return hasMessage ? phrase(`core.scope.${scope}`) : phrase('core.undeclaredScope', { scope });
}
