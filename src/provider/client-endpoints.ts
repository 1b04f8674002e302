// The endpoints at which a client authenticates: token, introspection and revocation.
import type { Context, Middleware } from 'koa';
import { callerOf } from '../caller/binding.js';
import { ownsOrigin } from '../clients/clients.js';
import { hasValidChecksum } from '../crypto/checksum.js';
import { readParams } from '../http/params.js';
import { wrongMethod } from '../http/refusal.js';
import { PATHS } from '../http/site.js';
import { headersOf, sendAnswer } from './answers.js';
import type { Call, CallProvider, ProviderAnswer } from './call.js';
import { readCredentials } from './client-authentication.js';
import { ourClient } from './client-metadata.js';
import { commitTokens } from './commit.js';
import type { ProviderNeeds } from './needs.js';
import { tidyScopesAndResources } from './scopes.js';

export interface ClientEndpoints {
  token: Middleware;
  introspection: Middleware;
  revocation: Middleware;
}

/** `ask` sends the request, as it then stands, to the provider. */
type Steps = (params: URLSearchParams, ask: (call: Call) => Promise<ProviderAnswer>) => Promise<ProviderAnswer>;

export function createClientEndpoints(needs: ProviderNeeds, callProvider: CallProvider): ClientEndpoints {
  const { web, resources, tokens } = needs;

  function endpoint(path: string, steps: Steps): Middleware {
    return async (ctx) => {
      if (ctx.method !== 'POST') throw wrongMethod(['POST']);
      const params = await readParams(ctx);
      await allowOwnOrigin(needs, ctx, params);
      const { authorization, secrets } = await readCredentials(needs, ctx.get('authorization'), params);
      const request = { method: 'POST', path, params, headers: headersOf(ctx, authorization) };
      const ask = (call: Call): Promise<ProviderAnswer> =>
        callProvider(request, Object.assign(call, { caller: callerOf(ctx), secrets }));
      sendAnswer(web, ctx, await steps(params, ask));
    };
  }

  return {
    token: endpoint(PATHS.token, async (params, ask) => {
      tidyScopesAndResources(resources, params);
      const call: Call = {};
      const answer = await ask(call);
      if (answer.refusal) return answer;
      if (!call.issuing) throw new Error('oidc-provider issued a token without asking for its claims.');
      const body = await commitTokens(needs, call, Object(answer.body));
      const { grantType, clientId, user, scopes, resource } = call.issuing;
      needs.events.emit('token.issued', {
        grantType,
        clientId,
        userId: user?.id,
        grantId: call.grant?.id,
        scopes,
        resource,
      });
      return { ...answer, body };
    }),

    introspection: endpoint(PATHS.introspect, async (params, ask) => {
      const token = params.get('token') ?? '';
      // The provider refuses a token that looks like a JWT, so that one travels beside the request.
      if (token.includes('.')) return ask({ presentedJwt: takeToken(params) });
      const key = hasValidChecksum(token) && takeToken(params);
      const answer = await ask({});
      const found = key && !answer.refusal && (await needs.introspectApiKey(key, ourClient(answer.oidc.client).id));
      return found ? { ...answer, body: { ...found, iss: web.site.issuer } } : answer;
    }),

    // The provider checks the request and the client. It would overlook a token that is inactive for the moment, such
    // as a disabled user's, and that token would come back with the user.
    revocation: endpoint(PATHS.revoke, async (params, ask) => {
      const token = takeToken(params);
      const answer = await ask({});
      if (token && !answer.refusal) {
        const kind = token.includes('.') ? tokens.accessTokens : tokens.refreshTokens;
        await kind.revoke(token, ourClient(answer.oidc.client).id);
      }
      return answer;
    }),
  };
}

/** Leaves the provider a token that matches nothing. A missing or repeated one stays, for it to refuse. */
function takeToken(params: URLSearchParams): string | undefined {
  const [token, repeated] = params.getAll('token');
  if (!token || repeated !== undefined) return undefined;
  params.set('token', 'taken');
  return token;
}

/** The provider does this for its own answers. A browser app must be able to read a 429 or a 503 too. */
async function allowOwnOrigin({ clients }: ProviderNeeds, ctx: Context, params: URLSearchParams): Promise<void> {
  const origin = ctx.get('origin');
  const client = origin && (await clients.find(params.get('client_id') ?? ''));
  if (client && ownsOrigin(client, origin)) ctx.set({ 'Access-Control-Allow-Origin': origin });
}
