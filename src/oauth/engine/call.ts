// oidc-provider is called like a function, with a request that is made for it in memory. It never sees the app's
// context, the Host header or a cookie. So its URLs follow the issuer, its own session lasts for one call, and the
// app's session is the only authority on who is signed in.
import type { EventEmitter } from 'node:events';
import { type IncomingMessage, ServerResponse } from 'node:http';
import Provider, { errors, type KoaContextWithOIDC } from 'oidc-provider';
import type { Client } from '../../core/clients/client.js';
import type { LiveAccessToken } from '../../core/grants/access-tokens.js';
import type { Grant } from '../../core/grants/grants.js';
import type { NewRefreshToken } from '../../core/grants/refresh-tokens.js';
import type { Use } from '../../core/grants/uses.js';
import type { TokenContext } from '../../core/hooks.js';
import type { Caller } from '../../guard/binding.js';
import type { Refusal } from '../../platform/http/refusal.js';
import type { Site } from '../../platform/http/site.js';
import { ourClient } from './client-metadata.js';

interface ProviderRequest {
  method: string;
  path: string;
  params: URLSearchParams;
  /** The body, in place of the parameters. */
  json?: object;
  headers?: Record<string, string>;
}

export interface ProviderAnswer {
  status: number;
  headers: Record<string, string>;
  body: unknown;
  /** Why the request was refused, if it was. */
  refusal?: Refusal;
  client?: Client;
  oidc: KoaContextWithOIDC['oidc'];
}

export interface SignedIn {
  authTime?: number;
  amr?: readonly string[];
}

/** What the caller and the provider's hooks tell each other during one call. */
export interface Call {
  caller?: Caller;
  /** For a request that may use a code, token or proof up. */
  use?: Use;
  /** The request's parameters as the client meant them, where the provider gets others or overlooks some. */
  params?: URLSearchParams;
  /** The client id in the Basic header, and each reading of the secret. */
  basic?: { id: string; secrets: string[] };
  /** Whether that secret, or the one in the body, is right. Asked once, since a wrong one is counted. */
  secretIsRight?: Promise<boolean>;
  /** A JWT that is being introspected, and its status once that is known. */
  presentedJwt?: string;
  accessToken?: Promise<LiveAccessToken | string>;
  /** The grant behind the code or token of this request, and the sign-in behind that. */
  grant?: Grant;
  signedIn?: SignedIn;
  /** What a token request will write if it succeeds: the code or refresh token that it uses up, and the new one. */
  code?: { kind: 'code' | 'device_code'; value: string };
  predecessor?: string;
  refreshToken?: NewRefreshToken;
  /** Claims that the grant type adds to the access token. */
  claims?: Record<string, unknown>;
  /** Why the app's hook refused the token, where a shortcut has asked it already. */
  refusedFor?: string;
  /** The access token that has passed the app's hooks. */
  issuing?: TokenContext;
  /** Runs once an authorization request has passed every check. */
  onAuthorization?(ctx: KoaContextWithOIDC): Promise<void>;
  error?: unknown;
}

/** A refusal of the provider's, with all that is known of the request. */
export interface Failure {
  error: errors.OIDCProviderError;
  request: ProviderRequest;
  call: Call;
  client?: Client;
}

// Not a WeakMap, whose values outlive the quick collections of garbage.
const CALL = Symbol('call');

const ERROR_EVENTS = [
  ...['authorization', 'pushed_authorization_request', 'device_authorization', 'grant', 'introspection', 'revocation'],
  ...['userinfo', 'end_session', ...['create', 'read', 'update', 'delete'].map((verb) => `registration_${verb}`)],
]
  .map((name) => `${name}.error`)
  .concat('server_error');

/** For the provider's hooks and adapters. */
export function currentContext(): KoaContextWithOIDC {
  if (!Provider.ctx) throw new Error('oidc-provider ran a hook outside a call.');
  return Provider.ctx;
}

export function currentCall(): Call {
  return Reflect.get(currentContext(), CALL) ?? {};
}

export function currentUse(): Use {
  const { use } = currentCall();
  if (!use) throw new Error('oidc-provider looked for a code or token at an endpoint that takes none.');
  return use;
}

export type CallProvider = (request: ProviderRequest, call?: Call) => Promise<ProviderAnswer>;

/** A refusal is an answer. Any other failure is thrown, so that an outage is never mistaken for a refusal. */
export function callable(
  provider: Provider,
  site: Site,
  explain: (failure: Failure) => Promise<Refusal>,
): CallProvider {
  const [router] = provider.middleware;
  if (!router) throw new Error('oidc-provider has no router.');
  for (const event of ERROR_EVENTS) {
    (provider as EventEmitter).on(event, (_ctx: unknown, error: unknown) => {
      const call = currentCall();
      // After a failure, the provider may go on to find fault with the redirect URI.
      if (!call.error || isRefusal(call.error)) call.error = error;
    });
  }

  return async (request, call = {}) => {
    const req = incoming(site, request);
    const ctx = Object.assign(provider.createContext(req, new ServerResponse(req)), {
      mountPath: site.path,
      [CALL]: call,
    });
    // form_post's page has one inline script. The provider adds its hash to this header.
    if (request.params.has('response_mode')) ctx.set('Content-Security-Policy', FORM_POST_POLICY);
    await router(ctx, async () => {});

    const { error } = call;
    if (error && !isRefusal(error)) throw error;
    const oidc: ProviderAnswer['oidc'] = ctx.oidc;
    const client = oidc?.client && ourClient(oidc.client);
    const refusal = isRefusal(error) ? await explain({ error, request, call, client }) : undefined;
    const headers = Object.entries(ctx.response.headers)
      .filter(([name]) => name !== 'set-cookie' && name !== 'content-length')
      .map(([name, value]) => [name, String(value)]);
    return { status: ctx.status, headers: Object.fromEntries(headers), body: ctx.body, refusal, client, oidc };
  };
}

function isRefusal(error: unknown): error is errors.OIDCProviderError {
  return error instanceof errors.OIDCProviderError && error.expose;
}

const FORM_POST_POLICY = "default-src 'none'; script-src; base-uri 'none'; frame-ancestors 'none'";

function incoming(site: Site, { method, path, params, json, headers }: ProviderRequest): IncomingMessage {
  const body = json || method === 'POST' ? Buffer.from(json ? JSON.stringify(json) : params.toString()) : undefined;
  const type = json ? 'application/json' : 'application/x-www-form-urlencoded';
  const message = {
    readable: true,
    // A stream would cost as much as the provider's own work on a small request.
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
  };
  // Koa and the provider read no more of a request than this.
  return message as unknown as IncomingMessage;
}
