// What a client may ask for. A scope that it cannot have is refused, never dropped in silence.
import { IDENTITY_SCOPES } from '../config/identity-scopes.js';
import type { Client } from './client.js';
import { carries, type Resource, type Resources } from './resources.js';

export interface AccessRequest {
  client: Client;
  targets: readonly Resource[];
  /** False for a client that acts for itself. */
  forUser: boolean;
}

/** All that the client may get at these resources. */
export function allowedScopes({ client, targets, forUser }: AccessRequest): string[] {
  return client.scopes.filter(
    (scope) => targets.some((resource) => carries(resource, scope)) && (forUser || !IDENTITY_SCOPES.has(scope)),
  );
}

/** What a client gets when it asks for nothing. */
export function defaultScopes(request: AccessRequest): string[] {
  return allowedScopes(request).filter((scope) => request.client.metadata.scope.includes(scope));
}

/** Whether a user may leave the scope out: the client says so, or else every resource that would carry it. */
export function isOptional(client: Client, targets: readonly Resource[], scope: string): boolean {
  const carriers = targets.filter((resource) => carries(resource, scope));
  const byResources = carriers.length > 0 && carriers.every(({ optionalScopes }) => optionalScopes?.includes(scope));
  return byResources || Boolean(client.metadata.optionalScopes?.includes(scope));
}

/** Why the client cannot have a scope; undefined if it can. */
export function scopeFault(resources: Resources, request: AccessRequest, scope: string): string | undefined {
  if (allowedScopes(request).includes(scope)) return undefined;
  if (!request.client.scopes.includes(scope))
    return `the scope ${scope} is unknown, or not in this client's scope list`;
  if (IDENTITY_SCOPES.has(scope)) return `the scope ${scope} is about a user, and client credentials have none`;
  const owner = [...resources.all, resources.admin].find((resource) => resource.scopes.has(scope));
  return `the scope ${scope} belongs to another resource: add resource=${encodeURI(owner?.id ?? '')} to the request`;
}

/**
 * A token names its resource as the audience even without one of its scopes, and an API may look no further. So a
 * client that can have none of them gets no token for it, except that users sign in through the default resource
 * or the issuer.
 */
export function mayTarget(resources: Resources, { client, forUser }: AccessRequest, resource: Resource): boolean {
  const isOpen = resource.id === resources.fallback.id || resource.id === resources.issuer.id;
  if (isOpen && (forUser || resource.scopes.size === 0)) return true;
  return client.scopes.some((scope) => resource.scopes.has(scope));
}
