import type { Link } from '../../platform/http/refusal.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { isLoopback } from '../../platform/settings/values.js';
import { isReservedScope } from '../resources/admin-scopes.js';
import type { Settings } from '../settings/schema.js';
import type { ClientMetadata } from './settings.js';

/** Who described a client. In the last two cases it was the client itself. */
type ClientSource = 'settings' | 'operator' | 'portal' | 'registration' | 'document';

export interface ClientRecord {
  id: string;
  source: ClientSource;
  metadata: ClientMetadata;
  /** Which owner of the id it is (generations.ts). */
  generation?: number;
  /** It registered itself, and no user has authorized it yet. */
  isUnused?: boolean;
  /** The user who registered it in the developer portal, and whether an operator has approved it as it is now. */
  owner?: string | null;
  approved?: boolean;
}

export interface Client extends ClientRecord {
  generation: number;
  name: string;
  /** An operator stands behind its name and addresses. */
  verified: boolean;
  /** It is not disabled, and does not wait for the portal or for an approval. */
  isOn: boolean;
  /** It has neither a secret nor a key. */
  isPublic: boolean;
  /** It needs no consent. */
  trusted: boolean;
  requirePkce: boolean;
  bindTo: Settings['tokens']['bindTo'];
  grantTypes: readonly string[];
  /** The most that it may get. */
  scopes: readonly string[];
}

interface OwnedClientRules {
  enabled: boolean;
  approval: boolean;
  grantTypes: string[];
  scopes: string[];
}

const NONE_ALLOWED: OwnedClientRules = { enabled: false, approval: false, grantTypes: [], scopes: [] };

/** What the clients that users have registered may do. On a server without the portal, they are all off. */
export function ownedClientRules({ portal }: Settings & { portal?: OwnedClientRules }): OwnedClientRules {
  return portal ?? NONE_ALLOWED;
}

export function toClient(record: ClientRecord, settings: Settings): Client {
  const { requirePkce, tokens, registration } = settings;
  const portal = ownedClientRules(settings);
  const { id, source, metadata } = record;
  const isOperators = source === 'settings' || source === 'operator';
  const verified = isOperators || record.approved === true;
  const isPublic = metadata.token_endpoint_auth_method === 'none';
  // Applied at each use, so that an app of the portal loses what the operator stops allowing.
  const within = (allowed: string[], own: string[]): string[] =>
    source === 'portal' ? own.filter((each) => allowed.includes(each)) : own;
  return {
    ...record,
    generation: record.generation ?? 0,
    name: metadata.client_name ?? (verified ? id : (URL.parse(id)?.host ?? 'An unnamed app')),
    verified,
    isOn: !metadata.disabled && (source !== 'portal' || (portal.enabled && (verified || !portal.approval))),
    isPublic,
    trusted: isOperators && metadata.trusted === true,
    requirePkce: isPublic || (metadata.requirePkce ?? requirePkce),
    bindTo: metadata.bindTo ?? tokens.bindTo,
    grantTypes: within(portal.grantTypes, metadata.grant_types),
    // Holding one to the scopes that it registered would only make it register again.
    scopes: (isOperators || source === 'portal' ? within(portal.scopes, metadata.scope) : registration.scopes).filter(
      (scope) => !isReservedScope(scope) || (isOperators && metadata.admin === true),
    ),
  };
}

/** Whether scripts of an origin may call the endpoints as this client. */
export function ownsOrigin({ isPublic, metadata }: Client, origin: string): boolean {
  const asking = URL.parse(origin);
  if (!asking || origin === 'null') return false;
  // A public client's loopback address matches on any port, as its redirect URI does (RFC 8252 §7.3).
  const anyPort = isPublic && asking.protocol === 'http:' && isLoopback(asking);
  return webAddresses([...metadata.redirect_uris, ...(metadata.allowedOrigins ?? [])]).some(
    (own) => own.origin === origin || (anyPort && own.protocol === 'http:' && own.hostname === asking.hostname),
  );
}

/** Where a person who is stuck can start again. */
export function linkTo(client: Client | undefined): Link | undefined {
  const href = client && (client.metadata.client_uri ?? webAddresses(client.metadata.redirect_uris)[0]?.origin);
  // A name that nobody has verified must not hide where a link leads.
  return client && href
    ? { href, label: phrase('core.returnTo', { place: client.verified ? client.name : new URL(href).host }) }
    : undefined;
}

function webAddresses(uris: readonly string[]): URL[] {
  return uris.map((uri) => new URL(uri)).filter(({ protocol }) => protocol === 'https:' || protocol === 'http:');
}
