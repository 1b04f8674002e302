import { IDENTITY_SCOPES, isBuiltInScope } from '../config/identity-scopes.js';
import { issuerOf, type Settings } from '../config/schema.js';
import { toEncryptionKey } from '../crypto/token-encryption.js';

/** An API that tokens are issued for. */
export interface Resource {
  /** The tokens' audience. */
  id: string;
  name?: string;
  /** Each scope with what it allows, in plain words. */
  scopes: ReadonlyMap<string, string>;
  introspectors: readonly string[];
  signingAlg: 'EdDSA' | 'ES256' | 'RS256';
  /** The first encrypts its access tokens, and each decrypts. */
  encryptionKeys: readonly Uint8Array[];
}

export interface Resources {
  all: readonly Resource[];
  /** Used when a request names none. */
  fallback: Resource;
  /** The server's own. */
  issuer: Resource;
  find(id: string): Resource | undefined;
}

export function createResources(settings: Settings): Resources {
  const declared = settings.resources.map((resource) => ({
    ...resource,
    scopes: new Map(Object.entries(resource.scopes)),
    encryptionKeys: resource.encryptionKey?.map(toEncryptionKey) ?? [],
  }));
  const own = issuerResource(settings, declared);
  // By their parsed form, so `https://api.example` is `https://api.example/`, while `/mcp` and `/mcp/` stay apart.
  const byHref = new Map([own, ...declared].map((resource) => [new URL(resource.id).href, resource]));
  const find = (id: string): Resource | undefined => byHref.get(URL.parse(id)?.href ?? '');
  const chosen = declared.find((resource) => resource.default);
  const issuer = find(own.id) ?? own;
  return { all: [...byHref.values()], fallback: chosen ?? issuer, issuer, find };
}

/** The issuer is an audience too. It has the scopes that clients list and no resource declares. */
function issuerResource(settings: Settings, declared: Resource[]): Resource {
  const listed = [...settings.clients.flatMap((client) => client.scope), ...settings.registration.scopes];
  const scopes = [...new Set(listed)].filter(
    (scope) => !isBuiltInScope(scope) && !declared.some((resource) => resource.scopes.has(scope)),
  );
  return {
    id: issuerOf(settings),
    scopes: new Map(scopes.map((scope) => [scope, `Use the permission “${scope}”`])),
    introspectors: [],
    signingAlg: 'EdDSA',
    encryptionKeys: [],
  };
}

/** Whether a token for the resource can carry the scope. Every token can carry the identity scopes. */
export function carries(resource: Resource, scope: string): boolean {
  return resource.scopes.has(scope) || IDENTITY_SCOPES.has(scope);
}

/** What a scope allows at these resources, in plain words. */
export function describeScope(scope: string, resources: readonly Resource[]): string {
  const meanings = new Set(resources.flatMap((resource) => resource.scopes.get(scope) ?? []));
  return IDENTITY_SCOPES.get(scope)?.description ?? ([...meanings].join('; ') || scope);
}
