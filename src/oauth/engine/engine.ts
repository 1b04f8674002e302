// What the endpoints ask of oidc-provider. Each method takes a read-only request and returns a typed result. A refusal
// is part of that result, and any other failure is thrown, so that an outage is never mistaken for a refusal.

import type { Context } from 'koa';
import { type Account, type AdapterPayload, errors, type KoaContextWithOIDC } from 'oidc-provider';
import { z } from 'zod';
import { declaredTypes } from '../../core/authorization-details/types.js';
import type { Client } from '../../core/clients/client.js';
import type { ClientMetadata } from '../../core/clients/settings.js';
import type { AccessTokenClaims } from '../../core/grants/access-tokens.js';
import type { Grant } from '../../core/grants/grants.js';
import type { KeySet } from '../../core/keys/signing-keys.js';
import { PATHS } from '../../core/paths.js';
import type { LogoutRequest } from '../../core/sessions/logout-request.js';
import type { Answer, Verdict } from '../answers.js';
import type { CheckedParams } from '../authorize/valid-request.js';
import type { ClientRequest } from '../client-endpoints.js';
import { limitReaders } from '../cors.js';
import { clientDocumentReader, type ReadClientDocument } from './client-documents.js';
import { forProvider, GRANT_STAND_IN, NO_SECRET, ourClient } from './client-metadata.js';
import { ChecksPassed, createProvider, type EngineRequest, IMPLICIT_STAND_IN } from './configuration.js';
import type { ProviderDeps } from './deps.js';
import { explain } from './explain.js';
import { outboundContexts } from './outbound.js';
import {
  type CheckedProof,
  checkedParamsOf,
  inMemoryCaller,
  isProviderRefusal,
  postLogoutToken,
  renderAuthorizationResponse,
  replaceDetailTypes,
  replaceKeys,
  stringOf,
} from './seam.js';

export interface AuthenticatedClient {
  client: Client;
  /** Only at the token endpoint. */
  proof?: CheckedProof;
}

interface CheckedAuthorization {
  client: Client;
  checked: CheckedParams;
}

export interface UserToken {
  claims: AccessTokenClaims;
  grant: Grant;
}

const pushResponse = z.object({ request_uri: z.string(), expires_in: z.number() });
const deviceResponse = z.looseObject({ device_code: z.string() });
const backchannelResponse = z.object({ auth_req_id: z.string() });
const sessionHint = z.object({ sub: z.string(), sid: z.string() }).transform(({ sub, sid }) => ({ subject: sub, sid }));
const registration = z.object({
  client_id: z.string(),
  client_id_issued_at: z.number().optional(),
  /** Only a secret that was made for this request. */
  client_secret: z
    .string()
    .optional()
    .transform((secret) => (secret === NO_SECRET ? undefined : secret)),
  registration_access_token: z.string(),
  registration_client_uri: z.string(),
});

export type Registration = z.output<typeof registration>;

export interface Engine {
  /** For the token, introspection and revocation endpoints. The library is shown nothing but the credentials. */
  authenticateClient(request: ClientRequest): Promise<Verdict<AuthenticatedClient>>;
  checkAuthorization(params: URLSearchParams): Promise<Verdict<CheckedAuthorization>>;
  checkPushedRequest(
    request: ClientRequest,
    params: URLSearchParams,
  ): Promise<Verdict<CheckedAuthorization & { dpopJkt?: string; response: z.output<typeof pushResponse> }>>;
  checkDeviceRequest(
    request: ClientRequest,
    params: URLSearchParams,
  ): Promise<Verdict<CheckedAuthorization & { userCode: string; response: z.output<typeof deviceResponse> }>>;
  checkBackchannelRequest(
    request: ClientRequest,
    params: URLSearchParams,
  ): Promise<Verdict<CheckedAuthorization & { authReqId: string }>>;
  /** A redirect, or the page of form_post. */
  authorizationResponse(mode: string, redirectUri: string, fields: object): Answer;
  /** `findToken` returns the token, or why it is not valid. */
  userinfo(
    request: Pick<ClientRequest, 'ctx' | 'params' | 'caller' | 'use'>,
    findToken: (token: string) => Promise<UserToken | string>,
  ): Promise<Answer>;
  /** The answer to a valid request is of no use: it is a form that submits itself without asking the user. */
  checkLogout(params: URLSearchParams): Promise<Verdict<LogoutRequest>>;
  /** Without metadata it checks only the initial access token. */
  checkRegistration(ctx: Context, metadata?: ClientMetadata): Promise<Verdict<Registration>>;
  /** Checks the registration access token, and the update if there is one. */
  checkManagement(
    ctx: Context,
    update?: { clientId: unknown; metadata: ClientMetadata },
  ): Promise<Verdict<Registration>>;
  /** For the key set, the metadata and CORS preflights. */
  serveAsIs(ctx: Context, path: string): Promise<Answer>;
  readClientDocument: ReadClientDocument;
  sendLogoutToken(client: Client, subject: string, sid: string): Promise<void>;
}

type Oidc = KoaContextWithOIDC['oidc'];

export function createEngine(deps: ProviderDeps): Engine {
  const { site } = deps.web;
  const provider = createProvider(deps);
  const callProvider = inMemoryCaller(provider, site);
  let keysInUse: KeySet | undefined;

  function updateKeys(): void {
    const keys = deps.tokens.keys();
    if (keys !== keysInUse) replaceKeys(provider, keys);
    keysInUse = keys;
  }

  /** `read` takes the result from a request that the library has not refused. */
  async function ask<Accepted>(
    request: EngineRequest,
    read?: (oidc: Oidc, body: unknown) => Accepted,
  ): Promise<Verdict<Accepted>> {
    updateKeys();
    if (request.params?.has('authorization_details')) replaceDetailTypes(provider, declaredTypes(deps.resources.all));
    const { response, error, oidc } = await callProvider(request);
    const client = oidc?.client && ourClient(oidc.client);
    const answer: Answer = { client, ...response };
    if (!error || error instanceof ChecksPassed) {
      // A missing error is not enough to accept a request, in case the library ever refuses one without reporting it.
      const hasPassed = request.path === PATHS.authorize ? Boolean(error) : response.status < 400;
      return { answer, accepted: hasPassed && oidc ? read?.(oidc, response.body) : undefined };
    }
    if (!isProviderRefusal(error)) throw error;
    answer.refusal = await explain(deps, { error, request, client });
    if (response.body !== undefined) answer.redirectUri = stringOf(oidc?.params?.redirect_uri);
    return { answer };
  }

  async function askAsClient<Accepted>(
    sender: ClientRequest,
    params: URLSearchParams,
    read: (oidc: Oidc, body: unknown) => Accepted,
    account?: EngineRequest['account'],
  ): Promise<Verdict<Accepted>> {
    const { ctx, path, workload } = sender;
    // The library knows no workload tokens, so a workload that we have verified is shown to it as a client with a secret.
    const basic = workload ? { id: workload.clientId } : sender.basic;
    // The library knows only one way to decode this header. It gets one that it cannot misread, and no secret.
    const authorization =
      basic && `Basic ${btoa(`${encodeURIComponent(/^[ -~]+$/.test(basic.id) ? basic.id : ' ')}:secret`)}`;
    const verdict = await ask(
      { method: 'POST', path, params, headers: headersOf(ctx, authorization), sender, account },
      read,
    );
    // The endpoint supplies a body of its own.
    delete verdict.answer.headers['content-type'];
    limitReaders(deps, ctx, verdict.answer);
    return verdict;
  }

  return {
    authenticateClient(request): Promise<Verdict<AuthenticatedClient>> {
      const params = new URLSearchParams({ grant_type: GRANT_STAND_IN, token: 'none' });
      for (const [name, value] of request.params) if (CREDENTIALS.includes(name)) params.set(name, value);
      return askAsClient(request, params, (oidc, body) => ({
        client: ourClient(oidc.client),
        proof: (body as { proof?: CheckedProof }).proof,
      }));
    },

    checkAuthorization: (params) =>
      ask({ method: 'GET', path: PATHS.authorize, params: toProviderParams(params) }, readChecked),

    checkPushedRequest: (request, params) =>
      askAsClient(request, toProviderParams(params), (oidc, body) => ({
        ...readChecked(oidc),
        dpopJkt: oidc.entities.PushedAuthorizationRequest?.dpopJkt,
        response: pushResponse.parse(body),
      })),

    checkDeviceRequest: (request, params) =>
      askAsClient(request, toProviderParams(params), (oidc, body) => ({
        ...readChecked(oidc),
        userCode: z.string().parse(oidc.entities.DeviceCode?.userCode),
        response: deviceResponse.parse(body),
      })),

    checkBackchannelRequest: (request, params) =>
      askAsClient(
        request,
        toProviderParams(params),
        (oidc, body) => ({ ...readChecked(oidc), authReqId: backchannelResponse.parse(body).auth_req_id }),
        () => ({ accountId: 'anyone', claims: () => ({ sub: 'anyone' }) }),
      ),

    authorizationResponse: (mode, redirectUri, fields) =>
      renderAuthorizationResponse(provider, site, { mode, redirectUri, fields }),

    async userinfo({ ctx, params, ...sender }, findToken): Promise<Answer> {
      // HTTP Basic is a client's own or a proxy's, and counts as no token (RFC 6750 §3.1).
      const headers = headersOf(ctx, ctx.get('authorization').replace(/^basic .*/i, ''));
      const request = { method: ctx.method, path: PATHS.userinfo, params, headers, sender };
      const { answer } = await ask({ ...request, ...userinfoLookups(findToken) });
      limitReaders(deps, ctx, answer);
      return answer;
    },

    checkLogout: (params) =>
      ask({ method: 'GET', path: PATHS.logout, params }, (oidc) => ({
        client: oidc.client && ourClient(oidc.client),
        redirectUri: stringOf(oidc.params?.post_logout_redirect_uri),
        state: stringOf(oidc.params?.state),
        hint: sessionHint.safeParse(oidc.entities.IdTokenHint?.payload).data,
      })),

    checkRegistration(ctx, metadata): Promise<Verdict<Registration>> {
      const json = metadata ? forProvider(metadata) : { grant_types: [], response_types: [] };
      return ask({ method: 'POST', path: PATHS.register, json, headers: bearerOf(ctx) }, (_oidc, body) =>
        registration.parse(body),
      );
    },

    checkManagement(ctx, update): Promise<Verdict<Registration>> {
      const path = `${PATHS.register}/${encodeURIComponent(ctx.params.id)}`;
      const json = update && { ...forProvider(update.metadata), client_id: update.clientId };
      return ask({ method: update ? 'PUT' : 'GET', path, json, headers: bearerOf(ctx) }, (oidc, body) => ({
        ...registration.parse(body),
        client_id_issued_at: oidc.entities.RegistrationAccessToken?.iat,
      }));
    },

    async serveAsIs(ctx, path): Promise<Answer> {
      const { answer } = await ask({ method: ctx.method, path, headers: headersOf(ctx) });
      // The library knows only those OPTIONS requests that are preflights.
      return ctx.method === 'OPTIONS' ? { ...answer, status: 204 } : answer;
    },

    readClientDocument: clientDocumentReader(deps, provider),

    async sendLogoutToken(client, subject, sid): Promise<void> {
      const recipient = await provider.Client.find(client.id);
      if (!recipient) throw new Error('the client is unknown or disabled');
      updateKeys();
      await outboundContexts.run({ client }, () => postLogoutToken(recipient, subject, sid));
    },
  };
}

const CREDENTIALS = ['client_id', 'client_secret', 'client_assertion', 'client_assertion_type'];
const PASSED_HEADERS = ['dpop', 'origin', 'access-control-request-method', 'access-control-request-headers'];
// The library refuses these without the scope openid, but OAuth has a server ignore what it has no use for.
const OPENID_ONLY = ['nonce', 'max_age', 'acr_values', 'claims_locales', 'id_token_hint'];

/** The only headers that the library gets to see. */
function headersOf(ctx: Context, authorization = ''): Record<string, string> {
  const headers = [['authorization', authorization], ...PASSED_HEADERS.map((name) => [name, ctx.get(name)])];
  return Object.fromEntries(headers.filter(([, value]) => value));
}

function bearerOf({ headers: { authorization } }: Context): Record<string, string> {
  return authorization ? { authorization } : {};
}

function readChecked(oidc: Oidc): CheckedAuthorization {
  return { client: ourClient(oidc.client), checked: checkedParamsOf(oidc) };
}

/** An authorization request in the form that the library can take. */
function toProviderParams(given: URLSearchParams): URLSearchParams {
  const params = new URLSearchParams(given);
  params.delete('resource');
  if (!params.get('scope')?.split(' ').includes('openid')) for (const name of OPENID_ONLY) params.delete(name);

  // A repeated one is left for the library to refuse.
  const [type, repeated] = params.getAll('response_type');
  if (repeated !== undefined) return params;
  if (type?.includes(IMPLICIT_STAND_IN)) params.set('response_type', 'unsupported');
  if (type === 'token') {
    params.set('response_type', IMPLICIT_STAND_IN);
    if (!params.get('response_mode')) params.set('response_mode', 'fragment');
  }
  return params;
}

/** The library looks up the token, then its user, and then its grant. The first look-up brings all three. */
function userinfoLookups(
  findToken: (token: string) => Promise<UserToken | string>,
): Pick<EngineRequest, 'models' | 'account'> {
  let grant: Grant | undefined;
  const partiesOf = ({ client, user }: Grant): AdapterPayload => ({ clientId: client.id, accountId: user.id });
  return {
    models: {
      async AccessToken(value): Promise<AdapterPayload> {
        const found = await findToken(value);
        if (typeof found === 'string') throw new errors.InvalidToken(found);
        grant = found.grant;
        const { jti, iat, exp, scope, cnf } = found.claims;
        return { jti, iat, exp, scope, jkt: cnf?.jkt, grantId: grant.id, ...partiesOf(grant) };
      },
      Grant: async (jti) => grant && { jti, openid: { scope: grant.scopes.join(' ') }, ...partiesOf(grant) },
    },
    account(): Account | undefined {
      const user = grant?.user;
      return user && { accountId: user.id, claims: () => ({ sub: user.id }) };
    },
  };
}
