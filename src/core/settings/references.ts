// The checks that span several settings: duplicates, and names that point at nothing.

import { hasMail, NO_MAIL, SIGN_UP_AND_SOURCE } from '../../features/mail/settings.js';
import { IDENTITY_SCOPES, isBuiltInScope } from '../../guard/identity-scopes.js';
import { suggest } from '../../platform/settings/suggest.js';
import { GRANT_TYPES } from '../clients/grant-types.js';
import { isReservedScope } from '../resources/admin-scopes.js';
import type { Settings } from './schema.js';

export interface Problem {
  path: PropertyKey[];
  message: string;
}

export const USERS_AND_SOURCE = 'fills the built-in store, which userSource replaces. Keep one of the two';

export function checkReferences(settings: Settings, customGrantTypes: string[]): Problem[] {
  const { clients, resources, users } = settings;
  return [
    ...duplicates(
      'clients',
      'client_id',
      clients.map((client) => client.client_id),
    ),
    ...duplicates(
      'resources',
      'id',
      resources.map((resource) => new URL(resource.id).href),
    ),
    ...duplicates(
      'resources',
      'default',
      resources.map((resource) => resource.default || undefined),
    ),
    ...duplicates(
      'users',
      'id',
      users.map((user) => user.id),
    ),
    ...duplicates(
      'users',
      'email',
      users.map((user) => user.email?.toLowerCase()),
    ),
    ...duplicates(
      'users',
      'username',
      users.map((user) => user.username?.toLowerCase()),
    ),
    ...(settings.userSource && users.length > 0 ? [{ path: ['users'], message: USERS_AND_SOURCE }] : []),
    ...checkSignUp(settings),
    ...checkScopes(settings),
    ...checkGrantTypes(settings, [...GRANT_TYPES, ...customGrantTypes]),
    ...checkIntrospectors(settings),
    ...checkResourceClients(settings),
    ...checkSubjects(settings),
  ];
}

function* duplicates(list: string, key: string, values: unknown[]): Iterable<Problem> {
  const firstSeen = new Map<unknown, number>();
  for (const [index, value] of values.entries()) {
    const first = firstSeen.get(value);
    if (first !== undefined)
      yield { path: [list, index, key], message: `repeats that of ${list}[${first}]. Change one` };
    else if (value !== undefined) firstSeen.set(value, index);
  }
}

function* checkSignUp(settings: Settings): Iterable<Problem> {
  if (!settings.signUp.enabled) return;
  const path = ['signUp', 'enabled'];
  if (!hasMail(settings)) yield { path, message: `needs mail, to prove each address. ${NO_MAIL}` };
  if (settings.userSource) yield { path, message: SIGN_UP_AND_SOURCE };
}

function* checkScopes({ clients, resources, registration, account, portal }: Settings): Iterable<Problem> {
  for (const scope of registration.scopes.filter(isReservedScope)) {
    yield { path: ['registration', 'scopes'], message: `names ${scope}, which no self-registered client can have` };
  }
  // With no resource declared, the clients' own lists define the scopes.
  if (resources.length === 0) return;
  const declared = new Set(resources.flatMap((resource) => Object.keys(resource.scopes)));
  const lists = [
    ...clients.map(({ scope }, index) => ({ path: ['clients', index, 'scope'], scopes: scope })),
    { path: ['registration', 'scopes'], scopes: registration.scopes },
    { path: ['portal', 'scopes'], scopes: portal.scopes },
    { path: ['account', 'apiKeys', 'scopes'], scopes: account.apiKeys.scopes },
  ];
  for (const { path, scopes } of lists) {
    for (const scope of scopes.filter(
      (name) => !declared.has(name) && !isBuiltInScope(name) && !isReservedScope(name),
    )) {
      const fix = suggest(scope, [...declared, ...IDENTITY_SCOPES.keys()]) || " Add it to a resource's scopes";
      yield { path, message: `names ${scope}, which no resource declares.${fix}` };
    }
  }
}

function* checkGrantTypes({ clients }: Settings, known: string[]): Iterable<Problem> {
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
