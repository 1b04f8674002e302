// The endpoints that programs call.
import type { Context, Middleware } from 'koa';
import { networkOf } from '../http/address.js';
import { readParams } from '../http/params.js';
import { wrongMethod } from '../http/refusal.js';
import type { Route } from '../http/routes.js';
import { PATHS } from '../http/site.js';
import { sendAnswer } from './answers.js';
import { PROMPTS } from './authorization.js';
import type { Call, CallProvider } from './call.js';
import { CLIENT_AUTH_METHODS, readCredentials } from './client-authentication.js';
import { carryJwtBeside } from './jwt-access-tokens.js';
import type { ProviderNeeds } from './needs.js';
import { tidyScopesAndResources } from './scopes.js';

export interface Endpoints {
  token: Middleware;
  /** All but `POST /oauth2/token`, which an app may route itself. */
  routes: Route[];
}

const CORS_HEADERS = ['origin', 'access-control-request-method', 'access-control-request-headers'];

function headersOf(ctx: Context, authorization = ''): Record<string, string> {
  const headers = [['authorization', authorization], ...CORS_HEADERS.map((name) => [name, ctx.get(name)])];
  return Object.fromEntries(headers.filter(([, value]) => value));
}

export function createEndpoints(needs: ProviderNeeds, callProvider: CallProvider): Endpoints {
  const { web, resources } = needs;

  /** An endpoint without client authentication, or the CORS preflight of any. */
  function open(path: string, amend?: (body: object) => object): Middleware {
    return async (ctx) => {
      const request = { method: ctx.method, path, params: await readParams(ctx) };
      const answer = await callProvider({ ...request, headers: headersOf(ctx, ctx.get('authorization')) });
      if (amend && answer.body) answer.body = amend(answer.body);
      // An OPTIONS request that is no preflight.
      if (ctx.method === 'OPTIONS') answer.status = 204;
      sendAnswer(web, ctx, answer);
    };
  }

  function forClients(path: string): Middleware {
    const preflight = open(path);
    return async (ctx, next) => {
      if (ctx.method === 'OPTIONS') return preflight(ctx, next);
      if (ctx.method !== 'POST') throw wrongMethod(['POST']);
      const params = await readParams(ctx);
      const { authorization, secrets } = await readCredentials(needs, ctx.get('authorization'), params);
      const call: Call = { network: networkOf(ctx), secrets };
      tidyScopesAndResources(resources, params);
      carryJwtBeside(params, call);

      const answer = await callProvider({ method: 'POST', path, params, headers: headersOf(ctx, authorization) }, call);
      // A retry gets the successor of the first request, not the one that the provider has just made.
      if (call.successor && !answer.refusal) answer.body = { ...Object(answer.body), refresh_token: call.successor };
      sendAnswer(web, ctx, answer);
    };
  }

  const discovery = open(PATHS.openidConfiguration, (metadata) => ({
    ...metadata,
    scopes_supported: [
      ...new Set([...Object(metadata).scopes_supported, ...resources.all.flatMap(({ scopes }) => [...scopes.keys()])]),
    ],
    prompt_values_supported: ['none', ...PROMPTS],
    introspection_endpoint_auth_methods_supported: CLIENT_AUTH_METHODS,
    revocation_endpoint_auth_methods_supported: CLIENT_AUTH_METHODS,
  }));

  const route = (methods: Route['methods'], path: string, handler: Middleware): Route => ({
    methods: [...methods, 'OPTIONS'],
    path,
    audience: 'program',
    chain: [handler],
  });
  return {
    token: forClients(PATHS.token),
    routes: [
      route([], PATHS.token, open(PATHS.token)),
      route(['POST'], PATHS.introspect, forClients(PATHS.introspect)),
      route(['POST'], PATHS.revoke, forClients(PATHS.revoke)),
      route(['GET', 'POST'], PATHS.userinfo, open(PATHS.userinfo)),
      route(['GET'], PATHS.jwks, open(PATHS.jwks)),
      route(['GET'], PATHS.openidConfiguration, discovery),
      route(['GET'], PATHS.oauthMetadata, discovery),
      // RFC 8414 §3.1 puts the issuer's path after the well-known part.
      { ...route(['GET'], `${PATHS.oauthMetadata}${web.site.path}`, discovery), atRoot: true },
    ],
  };
}
