// The endpoints at which a client authenticates.

import type { Context, Middleware } from 'koa';
import { ownsOrigin } from '../../core/clients/client.js';
import type { Use, Uses } from '../../core/grants/uses.js';
import { runHooks } from '../../core/hooks.js';
import { PATHS } from '../../core/paths.js';
import { hasValidChecksum } from '../../guard/api-key.js';
import { callerOf } from '../../guard/binding.js';
import { isRandomToken } from '../../platform/crypto/random.js';
import { checkFormSize } from '../../platform/http/body.js';
import { logRefusal } from '../../platform/http/failures.js';
import { readParams, refuseRepeats } from '../../platform/http/params.js';
import { Refusal, wrongMethod } from '../../platform/http/refusal.js';
import { type Answer, EXPOSED_HEADERS, headersOf, plainAnswer, sendAnswer } from './answers.js';
import { toProviderParams, withDefaults } from './authorization-params.js';
import type { Call, CallProvider, ProviderAnswer } from './call.js';
import { whyInactive, whyNotRevoked } from './causes/token-status.js';
import type { CheckSecret } from './client-authentication.js';
import type { ReadClientDocument } from './client-documents.js';
import { announceToken, commitTokens } from './commit.js';
import { assertedClientId, basicForProvider, claimedClientId, readCredentials } from './credentials.js';
import type { ProviderDeps } from './deps.js';
import { tidyScopesAndResources } from './scopes.js';
import { clientCredentialsShortcut } from './shortcuts/client-credentials.js';
import { introspectionShortcut } from './shortcuts/introspection.js';
import type { PlainRequest } from './shortcuts/plain-request.js';
import { checkTokenRestrictions } from './unsupported-restrictions.js';

export type ClientEndpoints = Record<'token' | 'introspect' | 'revoke' | 'par' | 'deviceAuthorization', Middleware>;

const CORS_HEADERS = ['access-control-allow-origin', 'access-control-expose-headers'];

interface ClientRequest extends PlainRequest {
  use: Use;
  /** Sends the request to the provider, with its parameters as they then stand or with others. */
  ask(instead?: URLSearchParams): Promise<ProviderAnswer>;
}

export function createClientEndpoints(
  deps: ProviderDeps,
  callProvider: CallProvider,
  readDocument: ReadClientDocument,
  checkSecret: CheckSecret,
  uses: Uses,
): ClientEndpoints {
  const { web, settings, resources, tokens } = deps;
  const plainToken = clientCredentialsShortcut(deps, checkSecret);
  const plainIntrospection = introspectionShortcut(deps, checkSecret);

  function endpoint(path: string, steps: (request: ClientRequest) => Promise<Answer>): Middleware {
    return async (ctx) => {
      // RFC 6749 §5.1 asks for both.
      ctx.res.setHeader('Cache-Control', 'no-store').setHeader('Pragma', 'no-cache');
      if (ctx.req.method !== 'POST') throw wrongMethod(['POST']);
      const params = await readParams(ctx, web.bodyParsers);
      await uses.during((use) => serve(ctx, params, use));
    };

    async function serve(ctx: Context, params: URLSearchParams, use: Use): Promise<void> {
      const refreshToken =
        path === PATHS.token && params.get('grant_type') === 'refresh_token' && params.get('refresh_token');
      if (isRandomToken(refreshToken)) use.presents(refreshToken, claimedClientId(ctx.get('authorization'), params));
      await checkRequest(deps, ctx, params);
      const basic = await readCredentials(deps, ctx.request.get('authorization'), params);
      const call: Call = { caller: callerOf(ctx), params, basic, use };
      async function ask(sent = params): Promise<ProviderAnswer> {
        const answer = await callProvider(
          { method: 'POST', path, params: sent, headers: headersOf(ctx, basicForProvider(call)) },
          call,
        );
        // It allows every origin to a request that has none, which tells nobody anything.
        if (!ctx.headers.origin) for (const name of CORS_HEADERS) delete answer.headers[name];
        return answer;
      }
      sendAnswer(web, ctx, await steps({ ctx, params, call, use, ask }));
    }
  }

  async function startAuthorization({ ctx, params, call, ask }: ClientRequest): Promise<ProviderAnswer> {
    const named = call.basic?.id ?? assertedClientId(params);
    if (named && !params.get('client_id')) params.set('client_id', named);
    await readDocument(params.get('client_id'), callerOf(ctx));
    call.params = await withDefaults(deps, params);
    return ask(toProviderParams(call.params));
  }

  return {
    token: endpoint(PATHS.token, async (request) => {
      const { params, call, use, ask } = request;
      checkTokenRestrictions(params);
      tidyScopesAndResources(resources, params);
      const answer = plainAnswer(await plainToken(request)) ?? (await ask());
      if (answer.refusal) return answer;
      if (!call.issuing) throw new Error('oidc-provider issued a token without asking for its claims.');
      if (call.grant) answer.body = await commitTokens(deps, call, call.grant, Object(answer.body), use);
      announceToken(deps, call);
      return answer;
    }),

    introspect: endpoint(PATHS.introspect, async (request) => {
      const { ctx, params, call, ask } = request;
      const token = params.get('token') ?? '';
      // The provider refuses a token that looks like a JWT, so that one travels beside the request.
      if (token.includes('.')) call.presentedJwt = takeToken(params);
      const key = hasValidChecksum(token) && takeToken(params);
      const answer = plainAnswer(await plainIntrospection(request)) ?? (await ask());
      if (answer.refusal || !answer.client || Object(answer.body).active) return answer;

      const found =
        key && (await runHooks(deps.hooks, 'introspect', { token: key, clientId: answer.client.id })).find(Boolean);
      if (found) return { ...answer, body: { ...found, iss: web.site.issuer } };
      const clientId = answer.client.id;
      logRefusal(web, ctx, 'inactive', await whyInactive(deps, call, token, clientId), { clientId });
      return answer;
    }),

    // The provider checks the request and the client. It would overlook a token that is inactive for the moment, such
    // as a disabled user's, and that token would come back with the user.
    revoke: endpoint(PATHS.revoke, async ({ ctx, params, ask }) => {
      const token = takeToken(params);
      const answer = await ask();
      if (!token || !answer.client || answer.refusal) return answer;

      const clientId = answer.client.id;
      const cause = await whyNotRevoked(deps, token, clientId);
      const isOwn = await (token.includes('.') ? tokens.accessTokens : tokens.refreshTokens).revoke(token, clientId);
      // An earlier request that got 503 may have revoked the token, in a commit that no standby has confirmed.
      if (isOwn) await uses.confirmDurable();
      if (cause) logRefusal(web, ctx, 'inactive', cause, { clientId });
      return answer;
    }),

    par: endpoint(PATHS.par, startAuthorization),

    deviceAuthorization: endpoint(PATHS.deviceAuthorization, async (request) => {
      const answer = await startAuthorization(request);
      return answer.refusal
        ? answer
        : { ...answer, body: { ...Object(answer.body), interval: settings.tokens.devicePollInterval } };
    }),
  };
}

async function checkRequest({ clients }: ProviderDeps, ctx: Context, params: URLSearchParams): Promise<void> {
  // The provider does this for its own answers. A browser app must be able to read a 429 or a 503 too.
  const origin = ctx.req.headers.origin;
  const client = origin && (await clients.find(params.get('client_id') ?? ''));
  if (client && ownsOrigin(client, origin)) ctx.set({ 'Access-Control-Allow-Origin': origin, ...EXPOSED_HEADERS });

  refuseRepeats(params);
  // Other formats can be shorter than the form that the provider gets.
  checkFormSize(params);
  const misplaced =
    ctx.request.url.includes('?') &&
    ['client_secret', 'grant_type', 'token'].find((name) => name in ctx.query && !params.has(name));
  if (misplaced)
    throw new Refusal(
      400,
      'invalid_request',
      `Send ${misplaced} and the other parameters in the body, not in the URL.`,
    );
}

/** Leaves the provider a token that matches nothing. A missing one stays missing, for it to refuse. */
function takeToken(params: URLSearchParams): string | undefined {
  const token = params.get('token') || undefined;
  if (token) params.set('token', 'taken');
  return token;
}
