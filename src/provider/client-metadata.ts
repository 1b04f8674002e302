// Clients as the provider sees them. It gets no secret, and leaves scopes and the form of redirect URIs to us.
import type Provider from 'oidc-provider';
import type { ClientMetadata, Client as ProviderClient } from 'oidc-provider';
import type { Client } from '../clients/clients.js';

const described = new WeakMap<Client, ClientMetadata>();
const OURS = 'grantry';

export const extraClientMetadata = { properties: [OURS] };

export function toMetadata(client: Client): ClientMetadata {
  const metadata = described.get(client) ?? {
    client_id: client.id,
    // Never compared, and no algorithm that would use it as a key is enabled.
    client_secret: client.isPublic ? undefined : 'unused',
    token_endpoint_auth_method: client.isPublic ? 'none' : 'client_secret_basic',
    // "native" lets a loopback redirect URI match on any port (RFC 8252 §7.3).
    application_type: client.isPublic ? 'native' : 'web',
    grant_types: [...client.grantTypes],
    response_types: client.grantTypes.includes('authorization_code') ? ['code'] : [],
    redirect_uris: [...client.redirectUris],
    post_logout_redirect_uris: [...client.postLogoutRedirectUris],
    id_token_signed_response_alg: client.idTokenAlg,
    [OURS]: client,
  };
  described.set(client, metadata);
  return metadata;
}

/** Our client behind the provider's, for hooks that cannot wait for a look-up. */
export function ourClient(client: ProviderClient | undefined): Client {
  if (!client) throw new Error('oidc-provider ran a hook before it knew the client.');
  return client[OURS] as Client;
}

/** The provider ties redirect URIs to `application_type`, which refuses `myapp://callback`. The settings check them. */
export function leaveRedirectUrisToUs(provider: Provider): void {
  const { prototype } = Reflect.get(provider.Client, 'Schema');
  prototype.redirectUris = (): void => {};
}
