// Every patch, private import and use of an undocumented part of oidc-provider is in this file. Each has a contract
// test in test/oauth/engine/seam.test.ts, which fails when an upgrade of the library breaks it.

import type { EventEmitter } from 'node:events';
import { type IncomingMessage, ServerResponse } from 'node:http';
import type { Context } from 'koa';
import Provider, { errors, type KoaContextWithOIDC, type Client as ProviderClient } from 'oidc-provider';
// @ts-expect-error: the module has no published types
import currentContexts from 'oidc-provider/lib/helpers/als.js';
// @ts-expect-error: the module has no published types
import { CHALLENGE_OK_WINDOW } from 'oidc-provider/lib/helpers/challenge.js';
import { validateDpop } from 'oidc-provider/lib/helpers/grants.js';
// @ts-expect-error: the module has no published types
import internalsOf from 'oidc-provider/lib/helpers/weak_cache.js';
import { epochSeconds } from '../../core/grants/time.js';
import type { KeySet } from '../../core/keys/signing-keys.js';
import type { Site } from '../../platform/http/site.js';
import type { CheckedParams } from '../authorize/valid-request.js';
import { disableWhenIdle } from './async-context.js';

// Most requests never reach the library, and should not pay for the storage behind `Provider.ctx`.
disableWhenIdle(currentContexts);

export interface ProviderRequest {
  readonly method: string;
  readonly path: string;
  readonly params?: URLSearchParams;
  /** The body, in place of the parameters. */
  readonly json?: object;
  readonly headers?: Record<string, string>;
}

export interface ProviderResponse {
  status: number;
  headers: Record<string, string>;
  body: unknown;
}

export interface ProviderResult {
  response: ProviderResponse;
  /** What the library, or one of our hooks, threw. */
  error?: unknown;
  /** What the library has read from the request. */
  oidc?: KoaContextWithOIDC['oidc'];
}

type ClientInternals = ProviderClient & {
  asymmetricKeyStore: { stale(): boolean; clear(): void };
  backchannelLogout(subject: string, sid: string): Promise<void>;
};

// These are properties of the library's context. The values of a WeakMap would outlive quick garbage collections.
const REQUEST = Symbol('request');
const ERROR = Symbol('error');

const ERROR_EVENTS = `authorization.error pushed_authorization_request.error device_authorization.error grant.error
  introspection.error revocation.error userinfo.error end_session.error registration_create.error
  registration_read.error registration_update.error backchannel_authentication.error server_error`.split(/\s+/);

/**
 * Calls the library like a function, with a request that is made for it in memory. It never sees the app's context,
 * the Host header or a cookie. So its URLs follow the issuer, and its own session lasts for one call.
 */
export function inMemoryCaller(provider: Provider, site: Site): (request: ProviderRequest) => Promise<ProviderResult> {
  const [router] = provider.middleware;
  if (!router) throw new Error('oidc-provider has no router.');
  for (const event of ERROR_EVENTS) {
    (provider as EventEmitter).on(event, (ctx: object, error: unknown) => {
      // After an outage, the library may go on to find fault with the redirect URI. The outage is what counts.
      const earlier = Reflect.get(ctx, ERROR);
      if (!earlier || isProviderRefusal(earlier)) Reflect.set(ctx, ERROR, error);
    });
  }

  return async (request) => {
    const ctx = createContext(provider, site, request);
    if (request.params?.has('response_mode')) allowFormPost(ctx);
    await router(ctx, async () => {});
    return { response: responseOf(ctx), error: Reflect.get(ctx, ERROR), oidc: ctx.oidc };
  };
}

/** The request that `inMemoryCaller` was given, for the hooks that the library runs meanwhile. */
export function currentRequest<Request extends ProviderRequest>(): Request {
  if (!Provider.ctx) throw new Error('oidc-provider ran a hook outside a request.');
  return Reflect.get(Provider.ctx, REQUEST);
}

export function isProviderRefusal(error: unknown): error is errors.OIDCProviderError {
  return error instanceof errors.OIDCProviderError && error.expose;
}

function createContext(provider: Provider, site: Site, request: ProviderRequest): Context {
  const { method, path, params = '', json, headers } = request;
  const body = json || method === 'POST' ? Buffer.from(json ? JSON.stringify(json) : params.toString()) : undefined;
  const type = json ? 'application/json' : 'application/x-www-form-urlencoded';
  // Koa and the library read no more of a request than this.
  const req = {
    readable: true,
    // A stream would cost as much as the library's own work on a small request.
    iterator: (): Buffer[] => (body ? [body] : []),
    method,
    url: body ? path : `${path}?${params}`,
    headers: {
      ...headers,
      host: site.origin.slice(site.origin.indexOf('//') + 2),
      accept: 'application/json',
      ...(body && { 'content-type': type, 'content-length': String(body.length) }),
    },
    socket: { encrypted: site.secure },
  } as unknown as IncomingMessage;
  return Object.assign(provider.createContext(req, new ServerResponse(req)), {
    mountPath: site.path,
    [REQUEST]: request,
  });
}

function responseOf({ status, response, body }: Context): ProviderResponse {
  const headers = Object.entries(response.headers)
    .filter(([name]) => name !== 'set-cookie' && name !== 'content-length')
    .map(([name, value]) => [name, String(value)]);
  return { status, headers: Object.fromEntries(headers), body };
}

/** The page of form_post has one inline script. The library adds its hash to this header. */
function allowFormPost(ctx: Context): void {
  ctx.set('Content-Security-Policy', "default-src 'none'; script-src; base-uri 'none'; frame-ancestors 'none'");
}

/** Renders an authorization response in one of the library's response modes, without repeating its checks. */
export function renderAuthorizationResponse(
  provider: Provider,
  site: Site,
  { mode, redirectUri, fields }: { mode: string; redirectUri: string; fields: object },
): ProviderResponse {
  const ctx = createContext(provider, site, { method: 'GET', path: '/' });
  ctx.status = 'error' in fields ? 400 : 200;
  ctx.set('Cache-Control', 'no-store');
  if (mode === 'form_post') allowFormPost(ctx);
  const given = Object.entries(fields).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]]));
  internalsOf(provider).responseModes.get(mode)(ctx, redirectUri, Object.fromEntries(given));
  return responseOf(ctx);
}

export const stringOf = (value: unknown): string | undefined => (typeof value === 'string' ? value : undefined);

export function checkedParamsOf({ params, prompts, entities }: KoaContextWithOIDC['oidc']): CheckedParams {
  return {
    redirectUri: stringOf(params?.redirect_uri),
    prompt: [...prompts],
    subjectHint: stringOf(entities.IdTokenHint?.payload.sub),
  };
}

/** A DPoP proof whose signature, method, URL and time are right. Whether it is a replay has not been checked. */
export interface CheckedProof {
  thumbprint: string;
  jti: string;
  /** When the library would no longer take it, so that its `jti` can be forgotten. */
  expiresAt: number;
}

/** Adds a grant type that issues nothing. Its response is `{ proof }`, once the library has authenticated the client. */
export function registerAuthenticationGrant(provider: Provider, name: string): void {
  provider.registerGrantType(name, async (ctx) => {
    const valid = await validateDpop(provider, ctx);
    // A proof may be dated as far ahead as it may be old.
    const expiresAt = epochSeconds() + 2 * CHALLENGE_OK_WINDOW + 1;
    ctx.body = { proof: valid && { thumbprint: valid.thumbprint, jti: valid.jti, expiresAt } };
  });
}

/** The library takes its keys once, and publishes only those that it could sign with. This hands it new ones. */
export function replaceKeys(provider: Provider, { signing, published, retired }: KeySet): void {
  const internals = internalsOf(provider);
  internals.keystore.clear();
  // It signs with the first key that fits, and verifies with any.
  for (const jwk of [...signing, ...published, ...retired]) internals.keystore.add({ ...jwk });
  internals.jwks = { keys: published };
}

/** The library takes the types of authorization details once, and an operator can add one at any time. */
export function replaceDetailTypes(provider: Provider, names: readonly string[]): void {
  const types = names.map((name) => [name, { validate(): void {} }]);
  internalsOf(provider).features.richAuthorizationRequests.types = Object.fromEntries(types);
}

/** The library calls a client invalid once it lists a type that is gone. So it gets no list, and we check the client's. */
export function skipClientDetailTypes(provider: Provider): void {
  Object.defineProperty(provider.Client.prototype, 'authorizationDetailsTypes', { set(): void {} });
}

/** The library's own comparison needs the secret in clear. */
export function replaceSecretComparison(provider: Provider, isRight: (clientId: string) => Promise<boolean>): void {
  provider.Client.prototype.compareClientSecret = function (): Promise<boolean> {
    return isRight(this.clientId);
  };
}

/** The library reads and then writes, so several parallel requests with one assertion or proof would all pass. */
export function replaceReplayDetection(
  provider: Provider,
  isFirstUse: (clientId: string, jti: unknown, until: number) => Promise<boolean>,
): void {
  provider.ReplayDetection.unique = (clientId, jti, until = 0): Promise<boolean> => isFirstUse(clientId, jti, until);
}

/** `check` throws, because the library would answer a false with another error than RFC 6749 §4.1.2.1 gives. */
export function replaceResponseTypeCheck(
  provider: Provider,
  check: (client: ProviderClient, type: string) => void,
): void {
  provider.Client.prototype.responseTypeAllowed = function (type: string): boolean {
    check(this, type);
    return true;
  };
}

/** The library ties redirect URIs to `application_type`, which refuses `myapp://callback`. Our settings check them. */
export function skipRedirectUriRules(provider: Provider): void {
  Reflect.get(provider.Client, 'Schema').prototype.redirectUris = (): void => {};
}

/**
 * The library hashes a client's metadata at each look-up, and validates it anew for all but a hundred clients. Here it
 * does so once for each object that `versionOf` gives for an id.
 */
export function cacheValidClients(provider: Provider, versionOf: (id: string) => Promise<object | undefined>): void {
  const valid = new WeakMap<object, ProviderClient>();
  const validate = provider.Client.find.bind(provider.Client);
  provider.Client.find = async (id): Promise<ProviderClient | undefined> => {
    const version = typeof id === 'string' ? await versionOf(id) : undefined;
    const client = (version && valid.get(version)) ?? (await validate(id));
    // If the client changed between the two look-ups, this is the later one. Then `version` is not given out again.
    if (version && client) valid.set(version, client);
    return client;
  };
}

/** The library fetches a `jwks_uri` again only after a failure, so a key that the client dropped would work for good. */
export function forgetStaleClientKeys(provider: Provider): void {
  const find = provider.Client.find.bind(provider.Client);
  provider.Client.find = async (id): Promise<ProviderClient | undefined> => {
    const client = await find(id);
    const keys = client?.jwksUri ? (client as ClientInternals).asymmetricKeyStore : undefined;
    if (keys?.stale()) keys.clear();
    return client;
  };
}

/** Signs a logout token and posts it to the client. */
export function postLogoutToken(client: ProviderClient, subject: string, sid: string): Promise<void> {
  return (client as ClientInternals).backchannelLogout(subject, sid);
}

/** A client answers 400 to a logout token that it will never take (Back-Channel Logout §2.8). */
export function isRefusedByClient(error: unknown): boolean {
  const response = error instanceof Error && 'response' in error ? error.response : undefined;
  return response instanceof Response && response.status === 400;
}

/**
 * The library tells these faults apart only by their sentences. A reason chooses the words in which explain.ts explains
 * a refusal, and never its error code or status. A sentence that changes costs only that explanation.
 */
const SENTENCES = {
  other_auth_method: /^the provided authentication mechanism does not match/,
  authenticated_twice: /^client authentication must only be provided using one mechanism/,
  client_id_mismatch: /^client_id mismatch/,
  assertion_audience: /audience \(aud\) must/,
  authorization_header: /^invalid authorization header value format/,
  redirect_uri: /^redirect_uri did not match/,
  post_logout_redirect_uri: /^post_logout_redirect_uri not registered/,
  prompt: /^unsupported prompt value requested/,
  scope_syntax: /^scope contains invalid characters/,
  challenge_method: /^not supported value of code_challenge_method/,
  challenge_syntax: /^code_challenge contains invalid characters/,
  pkce_missing: /requires PKCE|code_challenge_method/,
  proof_url: /^DPoP proof htu mismatch/,
  no_access_token: /^no access token provided/,
};

export type ProviderReason = keyof typeof SENTENCES;

export function reasonOf({
  error_description = '',
  error_detail = '',
}: errors.OIDCProviderError): ProviderReason | undefined {
  const reasons = Object.keys(SENTENCES) as ProviderReason[];
  return reasons.find((reason) => SENTENCES[reason].test(error_description) || SENTENCES[reason].test(error_detail));
}
