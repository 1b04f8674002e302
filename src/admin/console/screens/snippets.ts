// Settings and code that a developer can paste. A self-registered client chooses its own metadata, so every value is
// quoted for the language of the snippet.

import { DEVICE_CODE } from '../../../core/clients/grant-types.js';
import { PATHS } from '../../../core/paths.js';
import type { Block, Sample } from '../page-model.js';
import { type Client, usesSecret } from './client-fields.js';

const sh = (text: string): string => `'${text.replaceAll("'", `'\\''`)}'`;
const param = (name: string, value: string): string => `--data-urlencode ${sh(`${name}=${value}`)}`;
const variable = (name: string): string => `--data-urlencode "${name}=$${name.toUpperCase()}"`;

function environment(issuer: string, client: Client): string {
  const values = {
    ISSUER: issuer,
    CLIENT_ID: client.client_id,
    CLIENT_SECRET: usesSecret(client) && (client.client_secret ?? '...'),
    REDIRECT_URI: client.redirect_uris[0],
    SCOPE: client.scope,
  };
  return Object.entries(values)
    .flatMap(([name, value]) => (value ? `export ${name}=${sh(value)}` : []))
    .join('\n');
}

function credentials({ client_id: id, token_endpoint_auth_method: method }: Client): string[] {
  // RFC 6749 §2.3.1
  if (method === 'client_secret_basic') return [`--user ${sh(encodeURIComponent(id))}:"$CLIENT_SECRET"`];
  if (method === 'none') return [param('client_id', id)];
  if (method === 'client_secret_post') return [param('client_id', id), variable('client_secret')];
  const type = 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer';
  return [param('client_id', id), param('client_assertion_type', type), variable('client_assertion')];
}

function curl(issuer: string, client: Client): Sample | undefined {
  const { grant_types: types, scope, redirect_uris: [redirectUri = ''] = [] } = client;
  const scoped = scope ? [param('scope', scope)] : [];
  const request = (purpose: string, path: string, params: string[]): Sample => ({
    label: `curl: ${purpose}`,
    text: [`curl ${sh(`${issuer.replace(/\/$/, '')}${path}`)}`, ...credentials(client), ...params].join(' \\\n  '),
  });
  if (types.includes('client_credentials')) {
    return request('get a token', PATHS.token, [param('grant_type', 'client_credentials'), ...scoped]);
  }
  if (types.includes(DEVICE_CODE)) return request('get a code to show', PATHS.deviceAuthorization, scoped);
  if (types.length === 0) return request('check a token', PATHS.introspect, [variable('token')]);
  if (!types.includes('authorization_code')) return undefined;
  const grant = [param('grant_type', 'authorization_code'), param('redirect_uri', redirectUri)];
  return request('redeem a code', PATHS.token, [...grant, variable('code'), variable('code_verifier')]);
}

export function setupOf(issuer: string, client: Client, { folded = false } = {}): Block {
  const isApi = client.grant_types.length === 0;
  const samples = [
    { label: 'Environment', text: environment(issuer, client) },
    curl(issuer, client),
    isApi ? guardCode(issuer, { introspector: client.client_id }) : openidClientCode(issuer, client),
  ];
  const notes = [
    'Ready to paste.',
    usesSecret(client) && !client.client_secret && 'Fill in the secret, which is not shown here.',
    isApi && "Also list this client among your resource's introspectors.",
    client.dpop_bound_access_tokens && 'Add a DPoP proof to each token request: this client requires one.',
  ];
  return {
    view: 'code',
    heading: 'Connect your app',
    lead: notes.filter(Boolean).join(' '),
    samples: samples.flatMap((sample) => (sample ? { ...sample, folded } : [])),
  };
}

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

function openidClientCode(issuer: string, client: Client): Sample | undefined {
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
