// Validates a stored client, and defines how operations show one.

import { z } from 'zod';
import { digest } from '../../platform/crypto/digest.js';
import { conflict } from '../../platform/http/refusal.js';
import { isInClear } from '../../platform/settings/values.js';
import { unknownDetailTypes } from '../authorization-details/settings.js';
import { declaredTypes } from '../authorization-details/types.js';
import { invalidField, notFound, type OperationDeps, parseInput } from '../operations/operation.js';
import { unknownGrantTypes, unknownIssuers, unknownScopes } from '../settings/references.js';
import { issuerOf } from '../settings/schema.js';
import type { Client, ClientRecord } from './client.js';
import {
  type ClientMetadata,
  checkAdminAccess,
  checkClient,
  clientFields,
  clientId,
  defaultAuthMethod,
} from './settings.js';

export const whichClient = { client_id: clientId };

const list = z.array(z.string());

export const clientView = z.object({
  client_id: z.string(),
  source: z
    .enum(['settings', 'operator', 'portal', 'organization', 'registration', 'document'])
    .describe('Who described it'),
  owner: z.string().optional().describe('The id of the user who registered it in the developer portal'),
  approved: z.boolean().optional().describe('Whether that app is approved as it is now'),
  revision: z.string().optional().describe('Changes with each edit of that app'),
  client_name: z.string().optional(),
  client_uri: z.string().optional(),
  token_endpoint_auth_method: z.string(),
  jwks: z.record(z.string(), z.unknown()).optional(),
  jwks_uri: z.string().optional(),
  workloadIdentities: z
    .array(z.record(z.string(), z.unknown()))
    .optional()
    .describe("The platforms' tokens with which it can authenticate"),
  grant_types: list,
  response_types: list.optional(),
  redirect_uris: list,
  post_logout_redirect_uris: list,
  backchannel_logout_uri: z.string().optional(),
  backchannel_logout_session_required: z.boolean().optional(),
  scope: z.string(),
  id_token_signed_response_alg: z.string(),
  require_pushed_authorization_requests: z.boolean().optional(),
  dpop_bound_access_tokens: z.boolean().optional(),
  trusted: z.boolean().default(false),
  admin: z.boolean().default(false),
  disabled: z.boolean().default(false),
  requirePkce: z.boolean().optional(),
  requireSecondFactor: z.boolean().optional(),
  backchannel_token_delivery_mode: z.string().optional(),
  allowEndpointAudience: z.boolean().optional(),
  bindTo: list.optional(),
  tokens: z
    .record(z.string(), z.union([z.number(), z.boolean()]).optional())
    .optional()
    .describe('Its own lifetimes in seconds, and refreshRotation'),
  allowedOrigins: list.optional(),
  optionalScopes: list.optional(),
  authorization_details_types: list.optional().describe('The actions that it may ask a user to approve'),
  allowedRoles: list.optional().describe('Only users with one of these roles may use it'),
  allowedOrganizations: list.optional().describe('Only members of these organizations may use it'),
  organization: z.string().optional().describe('The organization that its tokens are for'),
});

export function viewOf({ id, source, metadata, owner, approved }: ClientRecord): z.input<typeof clientView> {
  const ofPortal = owner ? { owner, approved, revision: digest(JSON.stringify(metadata)) } : {};
  return { ...metadata, ...ofPortal, client_id: id, source, scope: metadata.scope.join(' ') };
}

export async function findClient({ clients }: OperationDeps, id: string): Promise<Client> {
  return (
    (await clients.findEvenIfDisabled(id)) ??
    Promise.reject(notFound(`There is no client ${id}. List the clients to see their ids.`))
  );
}

/**
 * Finds a client that an operator may change. A self-registered one can only be disabled or deleted, and needs
 * `evenIfUnverified`.
 */
export async function findEditable(
  deps: OperationDeps,
  id: string,
  { evenIfUnverified = false } = {},
): Promise<Client> {
  const client = await findClient(deps, id);
  if (client.source === 'settings') throw conflict(`The client ${id} is declared in the settings. Change it there.`);
  if (client.source === 'organization' && !evenIfUnverified)
    throw conflict(`The client ${id} is managed by its organization's owners. You can disable or delete it.`);
  if (!client.verified && !client.owner && !evenIfUnverified)
    throw conflict(`The client ${id} describes itself. You can disable or delete it.`);
  return client;
}

const wholeClient = clientFields.superRefine((client, ctx) => {
  checkClient(client, ctx);
  checkAdminAccess(client, ctx);
});

/**
 * Validates a client's metadata. Only values that are not in `old` are checked, so that a scope which has since been
 * removed does not block an edit.
 */
export function acceptClient(deps: OperationDeps, id: string, given: object, old?: ClientMetadata): ClientMetadata {
  const { settings, resources, customGrants } = deps;
  const client = parseInput(wholeClient, { token_endpoint_auth_method: defaultAuthMethod(given, false), ...given });
  const added = (field: 'scope' | 'grant_types' | 'redirect_uris' | 'authorization_details_types'): string[] =>
    client[field]?.filter((value) => !old?.[field]?.includes(value)) ?? [];

  const [badScope] = unknownScopes(added('scope'), [...resources.scopes]);
  if (badScope) throw invalidField('scope', badScope);
  const [badType] = unknownDetailTypes(added('authorization_details_types'), declaredTypes(resources.all));
  if (badType) throw invalidField('authorization_details_types', badType);
  const [badGrantType] = unknownGrantTypes(added('grant_types'), Object.keys(customGrants));
  if (badGrantType) throw invalidField('grant_types', badGrantType);
  const isNew = ({ issuer }: { issuer: string }): boolean =>
    !old?.workloadIdentities?.some((was) => was.issuer === issuer);
  const [badIssuer] = unknownIssuers(settings, client.workloadIdentities?.filter(isNew));
  if (badIssuer) throw invalidField('workloadIdentities', badIssuer);

  if (issuerOf(settings).startsWith('https:')) {
    const inClear = added('redirect_uris').find(isInClear);
    if (inClear) throw invalidField('redirect_uris', `has ${inClear}, to which codes would travel in clear. Use https`);
    if (isInClear(client.jwks_uri ?? ''))
      throw invalidField('jwks_uri', 'would let anyone on the network swap its keys. Use https');
  }

  const watched = resources.all.find(({ introspectors }) => introspectors.includes(id));
  if (watched && client.token_endpoint_auth_method === 'none') {
    throw invalidField(
      'token_endpoint_auth_method',
      `cannot be none for an introspector of ${watched.id}: anyone could pose as it`,
    );
  }
  return client;
}

/** An API could not tell a client's own token from that of a user with the same id (RFC 9700 §4.15). */
export async function isUserId({ users, database }: OperationDeps, id: string): Promise<boolean> {
  return (
    (await database.query('select where grantry.is_user_id($1)', [id])).length > 0 || Boolean(await users.find(id))
  );
}
