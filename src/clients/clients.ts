import type { ClientSettings } from '../config/client-schema.js';
import type { Settings } from '../config/schema.js';
import { isLoopback } from '../config/values.js';
import { digest, equalInConstantTime } from '../crypto/digest.js';
import type { Link } from '../http/refusal.js';

export interface Client {
  id: string;
  name: string;
  uri?: string;
  /** It has no secret. */
  isPublic: boolean;
  /** It needs no consent. */
  trusted: boolean;
  requirePkce: boolean;
  bindTo: Settings['tokens']['bindTo'];
  grantTypes: readonly string[];
  redirectUris: readonly string[];
  postLogoutRedirectUris: readonly string[];
  allowedOrigins: readonly string[];
  /** The most that it may get, and what it gets when it asks for nothing. */
  scopes: readonly string[];
  idTokenAlg: ClientSettings['id_token_signed_response_alg'];
}

export interface Clients {
  find(id: string): Promise<Client | undefined>;
  hasSecret(id: string, secret: string): Promise<boolean>;
}

/** Declared clients live in memory alone, so they follow the settings and their secrets never reach the database. */
export function createClients(settings: Settings): Clients {
  const clients = settings.clients.filter(({ disabled }) => !disabled);
  const byId = new Map(clients.map((client) => [client.client_id, toClient(client, settings)]));
  const secrets = new Map(
    clients.map(({ client_id, client_secret }) => [client_id, client_secret && digest(client_secret)]),
  );
  return {
    find: async (id) => byId.get(id),
    async hasSecret(id, secret): Promise<boolean> {
      const expected = secrets.get(id);
      return !!expected && equalInConstantTime(expected, digest(secret));
    },
  };
}

function toClient(client: ClientSettings, { requirePkce, tokens }: Settings): Client {
  const isPublic = client.token_endpoint_auth_method === 'none';
  return {
    id: client.client_id,
    name: client.client_name ?? client.client_id,
    uri: client.client_uri,
    isPublic,
    trusted: client.trusted,
    requirePkce: isPublic || (client.requirePkce ?? requirePkce),
    bindTo: client.bindTo ?? tokens.bindTo,
    grantTypes: client.grant_types,
    redirectUris: client.redirect_uris,
    postLogoutRedirectUris: client.post_logout_redirect_uris,
    allowedOrigins: client.allowedOrigins,
    scopes: client.scope,
    idTokenAlg: client.id_token_signed_response_alg,
  };
}

/** Whether scripts of an origin may call the endpoints as this client. */
export function ownsOrigin(client: Client, origin: string): boolean {
  const asking = URL.parse(origin);
  if (!asking || origin === 'null') return false;
  // A public client's loopback address matches on any port, as its redirect URI does (RFC 8252 §7.3).
  const anyPort = client.isPublic && asking.protocol === 'http:' && isLoopback(asking);
  return webAddresses([...client.redirectUris, ...client.allowedOrigins]).some(
    (own) => own.origin === origin || (anyPort && own.protocol === 'http:' && own.hostname === asking.hostname),
  );
}

/** Where a person who is stuck can start again. */
export function linkTo(client: Client | undefined): Link | undefined {
  const href = client && (client.uri ?? webAddresses(client.redirectUris)[0]?.origin);
  return client && href ? { href, label: `Return to ${client.name}` } : undefined;
}

function webAddresses(uris: readonly string[]): URL[] {
  return uris.map((uri) => new URL(uri)).filter(({ protocol }) => protocol === 'https:' || protocol === 'http:');
}
