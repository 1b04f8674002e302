// Settings and code to paste. A client can have chosen its own text, so every value is quoted for its language.

import { DEVICE_CODE } from '../../../core/clients/grant-types.js';
import { PATHS } from '../../../core/paths.js';
import type { Block, Sample } from '../page-model.js';
import { type Client, usesSecret } from './client-kinds.js';
import { guardCode, openidClientCode } from './snippet-code.js';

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
