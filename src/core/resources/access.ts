// What a client may ask for, and what its token then opens. A scope that it cannot have is refused, never dropped.

import { IDENTITY_SCOPES } from '../../guard/identity-scopes.js';
import { isLoopback } from '../../platform/settings/values.js';
import type { Client } from '../clients/client.js';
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

/** Whether the client may name the resource in a request. `tokenAccess` then decides what the token opens. */
export function mayTarget(resources: Resources, { client, forUser }: AccessRequest, resource: Resource): boolean {
  if (opensResource(client, resource, client.scopes)) return true;
  // A client that only signs users in names no resource, and so arrives at the default one.
  if (forUser) return resource.id === resources.fallback.id || resource.id === resources.issuer.id;
  return resource.source === 'server' && resource.scopes.size === 0 && isOperatorsClient(client);
}

/** Whether a token with these scopes is for the resource. One that declares no scopes lists its clients instead. */
export function opensResource(client: Client, resource: Resource, scopes: readonly string[]): boolean {
  if (scopes.some((scope) => resource.scopes.has(scope))) return true;
  return isOperatorsClient(client) && resource.clients?.includes(client.id) === true;
}

/** Neither registered by itself nor made in the developer portal. */
export function isOperatorsClient({ source }: Client): boolean {
  return source === 'settings' || source === 'operator';
}

/**
 * Whether another program could send this request and get its token. A public client, or any client in the implicit
 * grant, is known only by its redirect URI. Any app on a device can listen on loopback or claim a private scheme
 * (RFC 8252 §8.6).
 */
export function canBeImpersonated(client: Client, request: { redirectUri?: string; isImplicit: boolean }): boolean {
  const url = URL.parse(request.redirectUri ?? '');
  return (client.isPublic || request.isImplicit) && (url?.protocol !== 'https:' || isLoopback(url));
}

export interface TokenAccess {
  audience: Resource;
  scopes: string[];
  /** Whether the token may carry its user's roles. */
  hasRoles: boolean;
}

/**
 * What an access token opens, whichever grant type it comes from. An API may check no more than the audience and the
 * roles. So a token that does not open the resource only signs its user in: it is for the issuer, and has no roles.
 */
export function tokenAccess(
  resources: Resources,
  client: Client,
  resource: Resource,
  granted: readonly string[],
): TokenAccess {
  const scopes = granted.filter((scope) => carries(resource, scope));
  const isOpen = opensResource(client, resource, scopes);
  return { audience: isOpen ? resource : resources.issuer, scopes, hasRoles: isOpen };
}

/** The same for an API key. It was made for its resource and has no other use, so it keeps that audience. */
export function apiKeyAccess(resource: Resource, granted: readonly string[]): TokenAccess {
  const scopes = granted.filter((scope) => resource.scopes.has(scope));
  return { audience: resource, scopes, hasRoles: scopes.length > 0 || resource.clients !== undefined };
}
