// The checks that span several settings: duplicates, and names that point at nothing.

import { IDENTITY_SCOPES, isBuiltInScope } from '../../guard/identity-scopes.js';
import type { Problem } from '../../platform/settings/parse.js';
import { suggest } from '../../platform/settings/suggest.js';
import { GRANT_TYPES } from '../clients/grant-types.js';
import { isReservedScope } from '../resources/admin-scopes.js';
import type { Settings } from './schema.js';

/** What the settings do not show, because an app or a module brings it as code. */
export interface CodeFacts {
  /** Users come from a source other than the built-in store. */
  hasUserSource: boolean;
  /** The grant types beside the built-in ones. Undefined while modules that may add some are not loaded yet. */
  grantTypes?: string[];
}

export const REPLACED_STORE = 'the built-in store, which userSource replaces. Keep one of the two';

export function* checkReferences(settings: Settings, { hasUserSource, grantTypes }: CodeFacts): Iterable<Problem> {
  const { clients, resources, users, registration } = settings;
  yield* duplicates('clients', clients, { client_id: ({ client_id }) => client_id });
  yield* duplicates('resources', resources, {
    id: ({ id }) => new URL(id).href,
    default: (resource) => resource.default || undefined,
  });
  yield* duplicates('users', users, {
    id: ({ id }) => id,
    email: ({ email }) => email?.toLowerCase(),
    username: ({ username }) => username?.toLowerCase(),
  });
  if (hasUserSource && users.length > 0) yield { path: ['users'], message: `fills ${REPLACED_STORE}` };
  for (const scope of registration.scopes.filter(isReservedScope))
    yield { path: ['registration', 'scopes'], message: `names ${scope}, which no self-registered client can have` };
  for (const [index, { scope }] of clients.entries()) yield* checkScopes(settings, ['clients', index, 'scope'], scope);
  yield* checkScopes(settings, ['registration', 'scopes'], registration.scopes);
  if (grantTypes) yield* checkGrantTypes(settings, grantTypes);
  yield* checkIntrospectors(settings);
  yield* checkResourceClients(settings);
  yield* checkSubjects(settings);
}

/** `keys` gives, for each key that must be unique in the list, the value by which items are compared. */
export function* duplicates<Item>(
  list: string,
  items: Item[],
  keys: Record<string, (item: Item) => unknown>,
): Iterable<Problem> {
  for (const [key, comparable] of Object.entries(keys)) {
    const firstSeen = new Map<unknown, number>();
    for (const [index, value] of items.map(comparable).entries()) {
      const first = firstSeen.get(value);
      if (first !== undefined)
        yield { path: [list, index, key], message: `repeats that of ${list}[${first}]. Change one` };
      else if (value !== undefined) firstSeen.set(value, index);
    }
  }
}

/** For a setting at `path` that lists scopes. With no resource declared, such lists themselves define the scopes. */
export function* checkScopes({ resources }: Settings, path: PropertyKey[], scopes: string[]): Iterable<Problem> {
  for (const scope of resources.length > 0 ? scopes : []) {
    if (isBuiltInScope(scope) || isReservedScope(scope) || resources.some((api) => Object.hasOwn(api.scopes, scope)))
      continue;
    const known = [...resources.flatMap((api) => Object.keys(api.scopes)), ...IDENTITY_SCOPES.keys()];
    const fix = suggest(scope, known) || " Add it to a resource's scopes";
    yield { path, message: `names ${scope}, which no resource declares.${fix}` };
  }
}

export function* checkGrantTypes({ clients }: Settings, customGrantTypes: string[]): Iterable<Problem> {
  const known = [...GRANT_TYPES, ...customGrantTypes];
  for (const [index, client] of clients.entries()) {
    for (const type of client.grant_types.filter((name) => !known.includes(name))) {
      const fix = suggest(type, known) || ` Known here: ${known.join(', ')}`;
      yield { path: ['clients', index, 'grant_types'], message: `names ${type}, which is no grant type.${fix}` };
    }
  }
}

function* checkIntrospectors({ clients, resources }: Settings): Iterable<Problem> {
  const methods = new Map(clients.map((client) => [client.client_id, client.token_endpoint_auth_method]));
  for (const [index, resource] of resources.entries()) {
    const path = ['resources', index, 'introspectors'];
    for (const id of resource.introspectors) {
      if (!methods.has(id)) {
        yield {
          path,
          message: `names ${id}, which is no client.${suggest(id, methods.keys()) || ' Add it to clients'}`,
        };
      } else if (methods.get(id) === 'none') {
        yield { path, message: `names ${id}, a public client that anyone can pose as. Give it a secret` };
      }
    }
  }
}

function* checkResourceClients({ clients, resources }: Settings): Iterable<Problem> {
  const ids = clients.map((client) => client.client_id);
  const hasTokenClients = clients.some((client) => client.grant_types.length > 0);
  for (const [index, resource] of resources.entries()) {
    const path = ['resources', index, 'clients'];
    // Otherwise the clients would get tokens for the issuer, and only the API's refusals would show it.
    if (hasTokenClients && resource.default && !resource.clients && Object.keys(resource.scopes).length === 0) {
      yield { path, message: 'is missing. A resource without scopes must list the clients that may call it, or []' };
    }
    for (const id of resource.clients?.filter((name) => !ids.includes(name)) ?? []) {
      yield { path, message: `names ${id}, which is no client.${suggest(id, ids) || ' Add it to clients'}` };
    }
  }
}

/** A client's own tokens have its id as their subject, so an API could take it for that user (RFC 9700 §4.15). */
function* checkSubjects({ clients, users }: Settings): Iterable<Problem> {
  const clientIds = new Set(clients.map((client) => client.client_id));
  for (const [index, { id }] of users.entries()) {
    if (id && clientIds.has(id)) yield { path: ['users', index, 'id'], message: 'is also a client_id. Change one' };
  }
}
