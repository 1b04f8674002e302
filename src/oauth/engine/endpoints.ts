// The endpoints that programs call.

import type { Middleware } from 'koa';
import type { Uses } from '../../core/grants/uses.js';
import { PATHS } from '../../core/paths.js';
import { callerOf } from '../../guard/binding.js';
import { readParams, refuseRepeats } from '../../platform/http/params.js';
import { named, type Route } from '../../platform/http/routes.js';
import { headersOf, sendAnswer } from './answers.js';
import type { CallProvider } from './call.js';
import type { ClientEndpoints } from './client-endpoints.js';
import type { ProviderDeps } from './deps.js';
import { amendDiscovery } from './discovery.js';

/** All but `POST /oauth2/token`, which an app may route itself. */
export function protocolRoutes(
  deps: ProviderDeps,
  callProvider: CallProvider,
  endpoints: ClientEndpoints,
  uses: Uses,
): Route[] {
  const { web } = deps;

  /** An endpoint without client authentication, or the CORS preflight of any. */
  function open(path: string, amend?: (body: unknown) => object): Middleware {
    return async (ctx) => {
      const params = await readParams(ctx, web.bodyParsers);
      if (path === PATHS.userinfo) refuseRepeats(params);
      // HTTP Basic is a client's own or a proxy's, and counts as no token (RFC 6750 §3.1).
      const authorization = ctx.get('authorization').replace(/^basic .*/i, '');
      const answer = await uses.during((use) =>
        callProvider(
          { method: ctx.method, path, params, headers: headersOf(ctx, authorization) },
          { caller: callerOf(ctx), use },
        ),
      );
      if (amend && answer.body) answer.body = amend(answer.body);
      // An OPTIONS request that is no preflight.
      if (ctx.method === 'OPTIONS') answer.status = 204;
      sendAnswer(web, ctx, answer);
    };
  }

  const route = (name: string, methods: Route['methods'], path: string, handler = open(path)): Route => ({
    name: `oauth.${name}`,
    methods,
    path,
    audience: 'program',
    chain: [named(name, handler)],
  });
  const names = ['introspect', 'revoke', 'par', 'deviceAuthorization'] as const;
  const discovery = open(PATHS.openidConfiguration, (metadata) => amendDiscovery(deps, Object(metadata)));
  return [
    ...names.map((name) => route(name, ['POST'], PATHS[name], endpoints[name])),
    ...[...names, 'token' as const].map((name) => route(`${name}.preflight`, ['OPTIONS'], PATHS[name])),
    route('userinfo', ['GET', 'POST', 'OPTIONS'], PATHS.userinfo),
    route('jwks', ['GET', 'OPTIONS'], PATHS.jwks),
    route('openidConfiguration', ['GET', 'OPTIONS'], PATHS.openidConfiguration, discovery),
    route('metadata', ['GET', 'OPTIONS'], PATHS.oauthMetadata, discovery),
    // RFC 8414 §3.1 puts the issuer's path after the well-known part.
    {
      ...route('metadataAtRoot', ['GET', 'OPTIONS'], `${PATHS.oauthMetadata}${web.site.path}`, discovery),
      atRoot: true,
    },
  ];
}
