// The checks that we add to the provider's, wherever an authorization starts: in a browser, by a push or on a device.

import { errors, type KoaContextWithOIDC } from 'oidc-provider';
import type { Client } from '../../core/clients/client.js';
import type { Resource, Resources } from '../../core/resources/resources.js';
import { asksForSecondFactor } from '../../core/users/assurance.js';
import type { Caller } from '../../guard/binding.js';
import { repeated } from '../../platform/http/json.js';
import { repeatedParameter } from '../../platform/http/params.js';
import { ourClient } from './client-metadata.js';
import { requireAllowedScopes } from './scopes.js';
import { checkAuthorizationRestrictions } from './unsupported-restrictions.js';

export interface ValidAuthorization {
  /** The request with its defaults filled in, to be decided now or stored for later. */
  params: URLSearchParams;
  client: Client;
  /** A request has one of these two. */
  redirectUri?: string;
  device?: { id: string; userCode: string };
  scopes: string[];
  resources: Resource[];
  prompt: string[];
  maxAge?: number;
  loginHint?: string;
  subjectHint?: string;
  asksForSecondFactor?: boolean;
  /** Whom to bind the tokens to, if not to the browser. */
  caller?: Caller;
}

/** For a request that has passed the provider's checks. */
export function toValidAuthorization(
  resources: Resources,
  { oidc }: KoaContextWithOIDC,
  params: URLSearchParams,
): ValidAuthorization {
  checkAuthorizationRestrictions(params);
  const client = ourClient(oidc.client);
  const targets = Object.keys(oidc.resourceServers ?? {}).flatMap((id) => resources.find(id) ?? []);
  const scopes = [...oidc.requestParamScopes];
  requireAllowedScopes(resources, { client, targets, forUser: true }, scopes);
  if (scopes.length === 0) throw new errors.InvalidScope("this client's scope list has nothing for the resource", '');

  const twice = repeatedParameter(params);
  if (twice !== undefined) throw new errors.InvalidRequest(repeated(twice).message);
  if (params.get('response_type') === 'token' && params.get('response_mode') === 'query') {
    throw new errors.InvalidRequest('a token is never sent in a query: leave response_mode out');
  }
  // Read here, because it also counts without openid (RFC 9470 §4).
  const maxAge = params.get('max_age') ? Number(params.get('max_age')) : undefined;
  if (maxAge !== undefined && !(Number.isSafeInteger(maxAge) && maxAge >= 0)) {
    throw new errors.InvalidRequest('max_age must be a whole number of seconds');
  }

  const text = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);
  return {
    params,
    client,
    redirectUri: text(oidc.params?.redirect_uri),
    scopes,
    resources: targets,
    prompt: [...new Set([...oidc.prompts, ...(maxAge === 0 ? ['login'] : [])])],
    maxAge: maxAge || undefined,
    asksForSecondFactor: asksForSecondFactor(params.get('acr_values')),
    loginHint: text(oidc.params?.login_hint),
    subjectHint: text(oidc.entities.IdTokenHint?.payload.sub),
  };
}
