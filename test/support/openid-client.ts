import * as oidc from 'openid-client';
import { createAgent } from './agent.js';
import { OWNER } from './fixtures.js';

export const discover = (
  { issuer },
  { client_id, client_secret },
  auth = client_secret ? oidc.ClientSecretBasic(client_secret) : oidc.None(),
) => oidc.discovery(new URL(issuer), client_id, {}, auth, { execute: [oidc.allowInsecureRequests] });

/** The code flow, optionally pushed and with a DPoP handle. */
export async function codeFlow(config, client, { push, DPoP, agent = createAgent(), ...more } = {}) {
  const pkceCodeVerifier = oidc.randomPKCECodeVerifier();
  const params = {
    redirect_uri: client.redirect_uris[0],
    scope: 'openid email invoices:read',
    code_challenge: await oidc.calculatePKCECodeChallenge(pkceCodeVerifier),
    code_challenge_method: 'S256',
    ...more,
  };
  const url = push
    ? await oidc.buildAuthorizationUrlWithPAR(config, params, { DPoP })
    : oidc.buildAuthorizationUrl(config, params);
  const { location } = await agent.complete(url, OWNER);
  return oidc.authorizationCodeGrant(config, location, { pkceCodeVerifier }, undefined, { DPoP });
}
