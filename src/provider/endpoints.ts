// The endpoints that programs call.

import type { Middleware } from 'koa';
import { callerOf } from '../caller/binding.js';
import { readParams } from '../http/params.js';
import type { Route } from '../http/routes.js';
import { PATHS } from '../http/site.js';
import { headersOf, sendAnswer } from './answers.js';
import { PROMPTS } from './authorization.js';
import type { CallProvider } from './call.js';
import { type CheckSecret, CLIENT_AUTH_METHODS } from './client-authentication.js';
import { createClientEndpoints } from './client-endpoints.js';
import type { ProviderNeeds } from './needs.js';
import { revocationFeedRoute } from './revocation-feed.js';

export interface Endpoints {
  token: Middleware;
  /** All but `POST /oauth2/token`, which an app may route itself. */
  routes: Route[];
}

export function createEndpoints(needs: ProviderNeeds, callProvider: CallProvider, checkSecret: CheckSecret): Endpoints {
  const { web, resources } = needs;
  const { token, introspection, revocation } = createClientEndpoints(needs, callProvider);

  /** An endpoint without client authentication, or the CORS preflight of any. */
  function open(path: string, amend?: (body: object) => object): Middleware {
    return async (ctx) => {
      const request = { method: ctx.method, path, params: await readParams(ctx) };
      const answer = await callProvider(
        { ...request, headers: headersOf(ctx, ctx.get('authorization')) },
        { caller: callerOf(ctx) },
      );
      if (amend && answer.body) answer.body = amend(answer.body);
      // An OPTIONS request that is no preflight.
      if (ctx.method === 'OPTIONS') answer.status = 204;
      sendAnswer(web, ctx, answer);
    };
  }

  const discovery = open(PATHS.openidConfiguration, (metadata) => ({
    ...metadata,
    scopes_supported: [
      ...new Set([...Object(metadata).scopes_supported, ...resources.all.flatMap(({ scopes }) => [...scopes.keys()])]),
    ],
    revocation_feed_endpoint: web.site.url(PATHS.revocations),
    prompt_values_supported: ['none', ...PROMPTS],
    introspection_endpoint_auth_methods_supported: CLIENT_AUTH_METHODS,
    revocation_endpoint_auth_methods_supported: CLIENT_AUTH_METHODS,
  }));

  const route = (methods: Route['methods'], path: string, handler = open(path)): Route => ({
    methods,
    path,
    audience: 'program',
    chain: [handler],
  });
  return {
    token,
    routes: [
      route(['POST'], PATHS.introspect, introspection),
      route(['POST'], PATHS.revoke, revocation),
      revocationFeedRoute(needs, checkSecret),
      ...[PATHS.token, PATHS.introspect, PATHS.revoke].map((path) => route(['OPTIONS'], path)),
      route(['GET', 'POST', 'OPTIONS'], PATHS.userinfo),
      route(['GET', 'OPTIONS'], PATHS.jwks),
      route(['GET', 'OPTIONS'], PATHS.openidConfiguration, discovery),
      route(['GET', 'OPTIONS'], PATHS.oauthMetadata, discovery),
      // RFC 8414 §3.1 puts the issuer's path after the well-known part.
      { ...route(['GET', 'OPTIONS'], `${PATHS.oauthMetadata}${web.site.path}`, discovery), atRoot: true },
    ],
  };
}
