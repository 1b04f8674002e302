// The blocks in which the console shows the snippets of core/clients/snippets.

import type { Connection } from '../../../core/clients/connection.js';
import { JWT_BEARER } from '../../../core/clients/grant-types.js';
import { hasSecret } from '../../../core/clients/settings.js';
import { guardCode } from '../../../core/clients/snippets/javascript.js';
import { type Example, type Snippet, snippetsOf } from '../../../core/clients/snippets/snippets.js';
import { WORKLOAD_IDENTITY } from '../../../core/clients/workload-identities.js';
import type { ResultOf } from '../../../core/operations/operations.js';
import { Refusal } from '../../../platform/http/refusal.js';
import { asRefusal, type ConsoleContext } from '../context.js';
import type { Block } from '../page-model.js';
import type { Client } from './client-fields.js';

const TOOLS = { curl: 'curl', 'openid-client': 'JavaScript, with openid-client', guard: 'Koa, with grantry/guard' };

const PURPOSES: Record<Example['flow'], string> = {
  authorization_code: 'sign a user in',
  device_code: 'connect a device',
  ciba: 'ask a user for approval',
  client_credentials: 'get a token',
  introspection: 'check a token',
};

function labelOf(snippet: Snippet): string {
  if (snippet.tool === 'environment') return 'Environment';
  const purpose = snippet.tool === 'guard' ? 'check tokens' : PURPOSES[snippet.flow];
  const { api } = snippet;
  return `${TOOLS[snippet.tool]}: ${purpose}${api ? ` for ${api.name ?? api.resource}` : ''}`;
}

function organizationNote({ grant_types: types, organization }: Connection, api: Connection['apis'][number]): string {
  if (api.organization !== 'required' || types.length === 0) return '';
  const hasUsers = types.some((type) => type !== 'client_credentials');
  return [
    `${api.name ?? api.resource} requires an organization.`,
    hasUsers && 'Sign in as a member of one. The parameter organization names it in advance.',
    types.includes('client_credentials') &&
      !organization &&
      'To get tokens of its own there, this client must belong to one.',
  ]
    .filter(Boolean)
    .join(' ');
}

export async function clientSnippets(screen: ConsoleContext, client: Client, { folded = false } = {}): Promise<Block> {
  const connection = await screen.perform('clients connection', { client_id: client.client_id });
  const { grant_types: types, apis, introspects } = connection;
  const snippets = snippetsOf(connection, client.client_secret);
  const has = (tool: Snippet['tool']): boolean => snippets.some((snippet) => snippet.tool === tool);
  const notes = [
    has('curl') && 'Each curl snippet works by itself, and asks for what it does not know.',
    hasSecret(client) && 'The JavaScript reads the secret from the environment, so paste Environment first.',
    client.token_endpoint_auth_method === WORKLOAD_IDENTITY &&
      `Put the platform's token in WORKLOAD_TOKEN. Its audience must be ${connection.issuer}.`,
    types.includes(JWT_BEARER) && 'In the JWT bearer grant, it posts an ID-JAG as assertion to the token endpoint.',
    apis.length > 1 && types.length > 0 && 'A token is for one API, so each API has snippets of its own.',
    types.includes('client_credentials') && apis.length === 0 && 'To get a token, it needs a scope of a resource.',
    types.length === 0 && introspects.length === 0 && "Also list this client among your resource's introspectors.",
    ...apis.map((api) => organizationNote(connection, api)),
    client.disabled && 'Its requests are refused until you enable it.',
  ];
  return {
    view: 'code',
    heading: 'Connect your app',
    lead: notes.filter(Boolean).join(' '),
    samples: snippets.map((each) => ({ label: labelOf(each), text: each.text, folded })),
  };
}

export async function resourceSnippets(screen: ConsoleContext, resource: ResultOf<'resources show'>): Promise<Block> {
  const introspector = await usableIntrospector(screen, resource.introspectors);
  const text = guardCode(screen.issuer, { resource: resource.id, encrypted: resource.encrypted, introspector });
  return { view: 'code', heading: 'Guard your API', samples: [{ label: TOOLS.guard, text }] };
}

/** The guard authenticates with a secret. */
async function usableIntrospector(screen: ConsoleContext, ids: string[]): Promise<string | undefined> {
  for (const client_id of ids) {
    const client = await screen.perform('clients show', { client_id }).catch(asRefusal);
    if (!(client instanceof Refusal) && hasSecret(client) && !client.disabled) return client_id;
  }
  return undefined;
}
