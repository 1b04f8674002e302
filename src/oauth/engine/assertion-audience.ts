// A client assertion must have the issuer as its only audience (draft-ietf-oauth-rfc7523bis). A hostile server can list
// our token endpoint as its own, have a client sign an assertion for that URL, and pose as the client here. It cannot
// do that with our issuer, which the client compares during discovery.
import { type Configuration, errors } from 'oidc-provider';
import type { Client } from '../../core/clients/client.js';
import { ourClient } from './client-metadata.js';
import type { ProviderDeps } from './deps.js';

/** The provider has already checked that one audience is the issuer, the token endpoint or the endpoint in use. */
export function assertionAudienceCheck({
  settings,
  web: { site },
}: ProviderDeps): Configuration['assertJwtClientAuthClaimsAndHeader'] {
  return async (_ctx, claims, _header, providerClient) => {
    const audiences = [claims.aud].flat();
    if (audiences.length > 1) throw new errors.InvalidClientAuth(wrongAudience(site.issuer));
    if (audiences[0] === site.issuer) return;

    const client = ourClient(providerClient);
    if ((isSelfDescribed(client) ? settings.registration : client.metadata).allowEndpointAudience) return;
    const setting = isSelfDescribed(client)
      ? 'registration.allowEndpointAudience'
      : 'allowEndpointAudience on the client';
    throw new errors.InvalidClientAuth(
      `${wrongAudience(site.issuer)}. If the client can only send an endpoint's URL, the operator can set ${setting}`,
    );
  };
}

export function wrongAudience(issuer: string): string {
  return `aud of client_assertion must be the issuer ${issuer} and nothing else`;
}

/** No operator can edit such a client, so one setting covers them all. */
function isSelfDescribed({ source }: Client): boolean {
  return source === 'registration' || source === 'document';
}
