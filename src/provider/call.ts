// oidc-provider is called like a function, with a request that is made for it in memory. It never sees the app's
// context, the Host header or a cookie. So its URLs follow the issuer, its own session lasts for one call, and the
// app's session is the only authority on who is signed in.

import type { EventEmitter } from 'node:events';
import { type IncomingMessage, ServerResponse } from 'node:http';
import { Readable } from 'node:stream';
import Provider, { errors, type KoaContextWithOIDC } from 'oidc-provider';
import type { Caller } from '../caller/binding.js';
import type { Site } from '../http/site.js';
import type { LiveAccessToken } from '../tokens/access-tokens.js';
import type { Grant } from '../tokens/grants.js';
import type { NewRefreshToken } from '../tokens/refresh-tokens.js';
import type { TokenContext } from '../users/hooks.js';

export interface ProviderRequest {
  method: string;
  path: string;
  params: URLSearchParams;
  headers?: Record<string, string>;
}

export interface ProviderAnswer {
  status: number;
  headers: Record<string, string>;
  body: unknown;
  /** Why the request was refused, if it was. */
  refusal?: errors.OIDCProviderError;
  oidc: KoaContextWithOIDC['oidc'];
}

/** What the caller and the provider's hooks tell each other during one call. */
export interface Call {
  caller?: Caller;
  /** Each reading of the secret in the Basic header. */
  secrets?: string[];
  /** A JWT that is being introspected, and its status once that is known. */
  presentedJwt?: string;
  accessToken?: Promise<LiveAccessToken | undefined>;
  /** The grant behind the code or token of this request. */
  grant?: Grant;
  /** What a token request will write if it succeeds: the code or refresh token that it uses up, and the new one. */
  code?: string;
  predecessor?: string;
  refreshToken?: NewRefreshToken;
  /** The access token that has passed the app's hooks. */
  issuing?: TokenContext;
  /** Runs once an authorization request has passed every check. */
  onAuthorization?(ctx: KoaContextWithOIDC): Promise<void>;
  error?: unknown;
}

const calls = new WeakMap<object, Call>();

const ERROR_EVENTS = ['authorization', 'grant', 'introspection', 'revocation', 'userinfo', 'end_session']
  .map((name) => `${name}.error`)
  .concat('server_error');

/** For the provider's hooks and adapters. */
export function currentCall(): Call {
  const call = Provider.ctx && calls.get(Provider.ctx);
  if (!call) throw new Error('oidc-provider ran a hook outside a call.');
  return call;
}

export type CallProvider = (request: ProviderRequest, call?: Call) => Promise<ProviderAnswer>;

/** A refusal is an answer. Any other failure is thrown, so that an outage is never mistaken for a refusal. */
export function callable(provider: Provider, site: Site): CallProvider {
  const [router] = provider.middleware;
  if (!router) throw new Error('oidc-provider has no router.');
  for (const event of ERROR_EVENTS) {
    (provider as EventEmitter).on(event, (_ctx: unknown, error: unknown) => {
      currentCall().error = error;
    });
  }

  return async (request, call = {}) => {
    const req = incoming(site, request);
    const ctx = Object.assign(provider.createContext(req, new ServerResponse(req)), { mountPath: site.path });
    // form_post's page has one inline script. The provider adds its hash to this header.
    if (request.params.has('response_mode')) ctx.set('Content-Security-Policy', FORM_POST_POLICY);
    calls.set(ctx, call);
    await router(ctx, async () => {});

    const refusal = call.error instanceof errors.OIDCProviderError && call.error.expose ? call.error : undefined;
    if (call.error && !refusal) throw call.error;
    const headers = Object.entries(ctx.response.headers)
      .filter(([name]) => name !== 'set-cookie' && name !== 'content-length')
      .map(([name, value]) => [name, String(value)]);
    return { status: ctx.status, headers: Object.fromEntries(headers), body: ctx.body, refusal, oidc: ctx.oidc };
  };
}

const FORM_POST_POLICY = "default-src 'none'; script-src; base-uri 'none'; frame-ancestors 'none'";

function incoming(site: Site, { method, path, params, headers }: ProviderRequest): IncomingMessage {
  const body = method === 'POST' ? Buffer.from(params.toString()) : undefined;
  const message = Object.assign(Readable.from(body ? [body] : []), {
    method,
    url: body ? path : `${path}?${params}`,
    headers: {
      ...headers,
      host: new URL(site.origin).host,
      accept: 'application/json',
      ...(body && { 'content-type': 'application/x-www-form-urlencoded', 'content-length': String(body.length) }),
    },
    socket: { encrypted: site.secure },
  });
  // Koa and the provider read no more of a request than this.
  return message as unknown as IncomingMessage;
}
