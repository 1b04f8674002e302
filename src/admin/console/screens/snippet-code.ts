// The JavaScript among the snippets.
import { DEVICE_CODE } from '../../../core/clients/grant-types.js';
import type { Sample } from '../page-model.js';
import type { Client } from './client-kinds.js';

const js = (value: string | undefined): string => JSON.stringify(value);

const AUTHENTICATION: Record<string, string> = {
  client_secret_basic: 'oidc.ClientSecretBasic(process.env.CLIENT_SECRET)',
  client_secret_post: 'oidc.ClientSecretPost(process.env.CLIENT_SECRET)',
  private_key_jwt: 'oidc.PrivateKeyJwt(privateKey)',
  none: 'oidc.None()',
};

function flowOf(client: Client): string | undefined {
  const { grant_types: types, scope } = client;
  const scoped = scope ? `{ scope: ${js(scope)} }` : '{}';
  if (types.includes('client_credentials'))
    return `const tokens = await oidc.clientCredentialsGrant(config, ${scoped});`;
  if (types.includes(DEVICE_CODE)) {
    return `const device = await oidc.initiateDeviceAuthorization(config, ${scoped});
console.log('Open', device.verification_uri, 'and enter', device.user_code);
const tokens = await oidc.pollDeviceAuthorizationGrant(config, device);`;
  }
  if (!types.includes('authorization_code')) return undefined;
  const build = client.require_pushed_authorization_requests
    ? 'await oidc.buildAuthorizationUrlWithPAR'
    : 'oidc.buildAuthorizationUrl';
  return `// Keep the verifier in the user's session, and send them to the url.
export async function start() {
  const verifier = oidc.randomPKCECodeVerifier();
  const url = ${build}(config, {
    redirect_uri: ${js(client.redirect_uris[0])},
    scope: ${js(scope)},
    code_challenge: await oidc.calculatePKCECodeChallenge(verifier),
    code_challenge_method: "S256",
  });
  return { url, verifier };
}

// At the redirect URI. Gives the tokens.
export function finish(currentUrl, verifier) {
  return oidc.authorizationCodeGrant(config, new URL(currentUrl), { pkceCodeVerifier: verifier });
}`;
}

export function openidClientCode(issuer: string, client: Client): Sample | undefined {
  const flow = flowOf(client);
  const http = issuer.startsWith('http:')
    ? '\n  { execute: [oidc.allowInsecureRequests] }, // the issuer is on http'
    : '';
  const text = `import * as oidc from "openid-client";

const config = await oidc.discovery(
  new URL(${js(issuer)}),
  ${js(client.client_id)},
  { id_token_signed_response_alg: ${js(client.id_token_signed_response_alg)} },
  ${AUTHENTICATION[client.token_endpoint_auth_method]},${http}
);

${flow}`;
  return flow ? { label: 'JavaScript, with openid-client', text } : undefined;
}

export function guardCode(issuer: string, api: { audience?: string; introspector?: string }): Sample {
  const { audience, introspector } = api;
  const client = introspector ? `\n  client: { id: ${js(introspector)}, secret: process.env.CLIENT_SECRET },` : '';
  const text = `import { authenticate, bearer } from "grantry/guard";

const api = {
  issuer: ${js(issuer)},
  audience: ${audience ? `${js(audience)},` : "process.env.AUDIENCE, // the resource's id"}${client}
};

app.use(authenticate([bearer(api)]));`;
  return { label: 'Koa, with grantry/guard', text };
}
