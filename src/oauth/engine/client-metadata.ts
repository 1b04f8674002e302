// Clients as the provider sees them. It gets no secret, and leaves scopes, grant types and the form of redirect URIs
// to us.

import Provider, {
  errors,
  type Client as ProviderClient,
  type ClientMetadata as ProviderMetadata,
} from 'oidc-provider';
import type { Client } from '../../core/clients/client.js';
import type { Clients } from '../../core/clients/clients.js';
import { DEVICE_CODE } from '../../core/clients/grant-types.js';
import { type ClientMetadata, hasSecret } from '../../core/clients/settings.js';

/** The property in which something of ours passes through the provider. */
export const OURS = 'grantry';

/** Never compared, and no algorithm that would use it as a key is enabled. */
export const NO_SECRET = 'unused';

export function forProvider(metadata: ClientMetadata): Omit<ProviderMetadata, 'client_id'> {
  const method = metadata.token_endpoint_auth_method;
  return {
    token_endpoint_auth_method: method,
    jwks: metadata.jwks,
    jwks_uri: metadata.jwks_uri,
    // "native" lets a loopback redirect URI match on any port (RFC 8252 §7.3).
    application_type: method === 'none' ? 'native' : 'web',
    grant_types: [],
    response_types: [],
    redirect_uris: metadata.redirect_uris,
    post_logout_redirect_uris: metadata.post_logout_redirect_uris,
    backchannel_logout_uri: metadata.backchannel_logout_uri,
    backchannel_logout_session_required: true,
    id_token_signed_response_alg: metadata.id_token_signed_response_alg,
    dpop_bound_access_tokens: metadata.dpop_bound_access_tokens,
  };
}

export function toMetadata(client: Client): ProviderMetadata {
  return {
    ...forProvider(client.metadata),
    client_id: client.id,
    client_secret: hasSecret(client.metadata) ? NO_SECRET : undefined,
    [OURS]: client,
  };
}

/** Our client behind the provider's, for hooks that cannot wait for a look-up. */
export function ourClient(client: ProviderClient | undefined): Client {
  if (!client) throw new Error('oidc-provider ran a hook before it knew the client.');
  return client[OURS] as Client;
}

/** The provider hashes a client's metadata at each look-up, and validates it anew for all but a hundred clients. */
export function rememberValidClients(provider: Provider, clients: Clients, isExempt: (id: string) => boolean): void {
  const valid = new WeakMap<Client, ProviderClient>();
  const validate = provider.Client.find.bind(provider.Client);
  provider.Client.find = async (id): Promise<ProviderClient | undefined> => {
    const client = typeof id === 'string' && !isExempt(id) ? await clients.find(id) : undefined;
    const found = (client && valid.get(client)) ?? (await validate(id));
    // It may be a later one, if the client changed between the two look-ups. Then ours is not given out again.
    if (client && found) valid.set(client, found);
    return found;
  };
}

/** The provider fetches a `jwks_uri` again only after a failure, so a key that the client dropped would work for good. */
export function forgetStaleClientKeys(provider: Provider): void {
  const find = provider.Client.find.bind(provider.Client);
  provider.Client.find = async (id): Promise<ProviderClient | undefined> => {
    const client = await find(id);
    const keys = client?.jwksUri ? Object(client).asymmetricKeyStore : undefined;
    if (keys?.stale()) keys.clear();
    return client;
  };
}

export function leaveClientRulesToUs(provider: Provider, clients: Clients): void {
  // The provider ties redirect URIs to `application_type`, which refuses `myapp://callback`. The settings check them.
  const { prototype } = Reflect.get(provider.Client, 'Schema');
  prototype.redirectUris = (): void => {};

  // These throw, because the provider would answer a false with other errors than RFC 6749 §4.1.2.1 and §5.2 give.
  function requireListed(client: ProviderClient, type: string, Unsupported: new () => Error): true {
    if (ourClient(client).grantTypes.includes(type)) return true;
    if (!clients.offeredGrantTypes().includes(type)) throw new Unsupported();
    throw new errors.UnauthorizedClient(`${type} is not among this client's grant_types`);
  }
  provider.Client.prototype.grantTypeAllowed = function (type: string): boolean {
    // The provider also asks about types that the request is not for.
    const { route, params } = Provider.ctx?.oidc ?? {};
    const isAskedFor = type === (route === 'device_authorization' ? DEVICE_CODE : params?.grant_type);
    return isAskedFor
      ? requireListed(this, type, errors.UnsupportedGrantType)
      : ourClient(this).grantTypes.includes(type);
  };
  provider.Client.prototype.responseTypeAllowed = function (type: string): boolean {
    return requireListed(this, type === 'code' ? 'authorization_code' : 'implicit', errors.UnsupportedResponseType);
  };
}
