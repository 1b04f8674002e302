// Dynamic registration (RFC 7591) and its management (RFC 7592). The provider checks the tokens and makes the
// credentials. What a client may say of itself, and what is stored, is ours to decide.

import type { Context } from 'koa';
import type { Adapter, AdapterPayload, Configuration } from 'oidc-provider';
import { acceptSelfDescription, SELF_CHOSEN, withoutBlanks } from '../../core/clients/self-registered.js';
import { type ClientMetadata, hasSecret } from '../../core/clients/settings.js';
import { PATHS } from '../../core/paths.js';
import { equalInConstantTime } from '../../platform/crypto/digest.js';
import { isRandomToken, randomToken } from '../../platform/crypto/random.js';
import { addressOf } from '../../platform/http/address.js';
import { readJson } from '../../platform/http/json.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { EXPOSED_HEADERS, sendAnswer } from './answers.js';
import type { CallProvider, ProviderAnswer } from './call.js';
import { forProvider, NO_SECRET } from './client-metadata.js';
import type { ProviderDeps } from './deps.js';

// A browser app has no origin on record before it has registered, and no cookie counts here.
const CORS = {
  ...EXPOSED_HEADERS,
  'Access-Control-Allow-Origin': '*',
  'Access-Control-Allow-Methods': 'GET, POST, PUT, DELETE',
  'Access-Control-Allow-Headers': 'Authorization, *',
};

export function registrationFeatures({
  settings: { registration },
}: ProviderDeps): Pick<NonNullable<Configuration['features']>, 'registration' | 'registrationManagement'> {
  const { enabled, initialAccessTokens } = registration;
  return {
    registration: { enabled, initialAccessToken: !!initialAccessTokens, secretFactory: randomToken },
    registrationManagement: { enabled, rotateRegistrationAccessToken: false },
  };
}

export function registrationModels({ settings, clients }: ProviderDeps): Record<string, Partial<Adapter>> {
  const isInitial = (token: string): boolean =>
    settings.registration.initialAccessTokens?.some((known) => equalInConstantTime(known, token)) === true;
  return {
    InitialAccessToken: { find: async (token) => (isInitial(token) ? { jti: token } : undefined) },
    RegistrationAccessToken: {
      async find(token): Promise<AdapterPayload | undefined> {
        const found = isRandomToken(token) ? await clients.findRegistration(token) : undefined;
        return found && { jti: token, clientId: found.id, iat: found.issuedAt };
      },
      // It is stored with its client.
      async upsert(): Promise<void> {},
    },
  };
}

export function registrationRoutes(deps: ProviderDeps, callProvider: CallProvider): Route[] {
  const { web, settings, clients, limitRegistrations } = deps;

  /** Undefined if the provider has refused the request, which is then answered. */
  async function ask(ctx: Context, method: string, json?: object): Promise<ProviderAnswer | undefined> {
    const path = ctx.params.id ? `${PATHS.register}/${encodeURIComponent(ctx.params.id)}` : PATHS.register;
    const headers = ctx.get('authorization') ? { authorization: ctx.get('authorization') } : undefined;
    const answer = await callProvider({ method, path, params: new URLSearchParams(), json, headers });
    sendAnswer(web, ctx, answer);
    return answer.refusal ? undefined : answer;
  }

  function countIfOpen(ctx: Context): void {
    if (!settings.registration.initialAccessTokens) limitRegistrations(addressOf(ctx));
  }

  async function register(ctx: Context): Promise<void> {
    countIfOpen(ctx);
    const given = await readJson(ctx);
    // Without metadata first, so that a caller who has no initial access token learns only that.
    if (!(await ask(ctx, 'POST', { grant_types: [], response_types: [] }))) return;
    const metadata = acceptSelfDescription(settings, given);
    if (!(await ask(ctx, 'POST', forProvider(metadata)))) return;
    const {
      client_id: id,
      client_secret: secret,
      registration_access_token: token,
      client_id_issued_at,
    } = Object(ctx.body);
    await clients.register({ id, metadata, secret }, token);
    ctx.body = describe(metadata, ctx.body, client_id_issued_at);
  }

  async function manage(ctx: Context): Promise<void> {
    const { client, oidc } = (await ask(ctx, ctx.method === 'DELETE' ? 'DELETE' : 'GET')) ?? {};
    if (!client || !oidc) return;
    if (ctx.method === 'DELETE') return clients.remove(client.id);
    const metadata = ctx.method === 'PUT' ? await update(ctx, client.id) : client.metadata;
    if (metadata) ctx.body = describe(metadata, ctx.body, oidc.entities.RegistrationAccessToken?.iat);
  }

  /** §2.2. The fields that a client may not set are ignored, as most clients send back all that they were given. */
  async function update(ctx: Context, id: string): Promise<ClientMetadata | undefined> {
    // Each change makes every instance forget the clients that it knows.
    countIfOpen(ctx);
    const { client_id, client_secret, ...given } = await readJson(ctx);
    if (client_secret && !(await clients.hasSecret(id, String(client_secret)))) {
      throw new Refusal(400, 'invalid_request', "client_secret must be the client's own, or be left out.");
    }
    const metadata = acceptSelfDescription(settings, given);
    if (!(await ask(ctx, 'PUT', { ...forProvider(metadata), client_id }))) return undefined;
    if (await clients.updateRegistration({ id, metadata, secret: newSecretIn(ctx.body) })) return metadata;
    throw new Refusal(401, 'invalid_token', 'The client has been deleted.');
  }

  const route = (methods: Route['methods'], path: string, handler: (ctx: Context) => Promise<void>): Route => ({
    name: path === PATHS.register ? 'oauth.register' : 'oauth.registration',
    methods: [...methods, 'OPTIONS'],
    path,
    audience: 'program',
    chain: [
      async function registration(ctx): Promise<void> {
        ctx.set(CORS);
        ctx.status = 204;
        if (ctx.method !== 'OPTIONS') await handler(ctx);
      },
    ],
  });
  if (!settings.registration.enabled) return [];
  return [route(['POST'], PATHS.register, register), route(['GET', 'PUT', 'DELETE'], `${PATHS.register}/:id`, manage)];
}

function newSecretIn(answer: unknown): string | undefined {
  const { client_secret: secret } = Object(answer);
  return secret === NO_SECRET ? undefined : secret;
}

/** RFC 7591 §3.2.1. A secret is shown once, as only its digest is kept. What has no value is left out. */
function describe(metadata: ClientMetadata, answer: unknown, issuedAt: number | undefined): object {
  const { client_id, registration_access_token, registration_client_uri } = Object(answer);
  // Libraries insist on redirect_uris, and read a missing response_types as code.
  const own = Object.entries(metadata).filter(
    ([name, value]) => SELF_CHOSEN.includes(name) && (name === 'redirect_uris' || Object(value).length !== 0),
  );
  return withoutBlanks({
    ...{ client_id, client_id_issued_at: issuedAt, registration_access_token, registration_client_uri },
    ...(hasSecret(metadata) && { client_secret: newSecretIn(answer), client_secret_expires_at: 0 }),
    ...Object.fromEntries(own),
    response_types: metadata.grant_types.includes('authorization_code') ? ['code'] : [],
    scope: metadata.scope.join(' '),
  });
}
