// The provider's models on our tables. Each look-up brings its grant along, so the provider's later questions about
// the grant and the account cost no query. What a token request writes is only noted here, for commit.ts.

import Provider, { type Adapter, type AdapterFactory, type AdapterPayload } from 'oidc-provider';
import type { Grant } from '../../core/grants/grants.js';
import { presentedKind } from '../../core/grants/history.js';
import { carries } from '../../core/resources/resources.js';
import { IDENTITY_SCOPES } from '../../guard/identity-scopes.js';
import { isRandomToken } from '../../platform/crypto/random.js';
import { currentCall, currentUse } from './call.js';
import { isReadingDocument } from './client-documents.js';
import { toMetadata } from './client-metadata.js';
import type { ProviderDeps } from './deps.js';
import { deviceCodeModel } from './device-codes.js';
import { jwtModel } from './jwt-access-tokens.js';
import { pushedRequestModel } from './pushed-requests.js';
import { registrationModels } from './registration.js';

const nothing = async (): Promise<undefined> => undefined;

export function storage(deps: ProviderDeps): AdapterFactory {
  const models: Record<string, Partial<Adapter>> = {
    Client: {
      async find(id): Promise<AdapterPayload | undefined> {
        const client = isReadingDocument(id) ? undefined : await deps.clients.find(id);
        return client && toMetadata(client);
      },
      // registration.ts stores what the provider has accepted.
      upsert: nothing,
    },
    // The provider's session lasts for one call.
    Session: { upsert: nothing },
    Grant: grantModel(deps),
    AuthorizationCode: codeModel(deps),
    DeviceCode: deviceCodeModel(deps),
    PushedAuthorizationRequest: pushedRequestModel(deps),
    ...registrationModels(deps),
    RefreshToken: refreshTokenModel(deps),
    AccessToken: jwtModel(deps, 'AccessToken'),
    ClientCredentials: jwtModel(deps, 'ClientCredentials'),
  };

  return (name) => {
    const refuse = (): never => {
      throw new Error(`oidc-provider used its model ${name} in a way that has no storage.`);
    };
    const unsupported = { upsert: refuse, find: refuse, findByUid: refuse, findByUserCode: refuse, consume: refuse };
    // Whatever the provider destroys or revokes dies with its grant.
    return { ...unsupported, destroy: nothing, revokeByGrantId: nothing, ...models[name] };
  };
}

export function grantPayload({ resources }: ProviderDeps, grant: Grant): AdapterPayload {
  const targets = grant.resources.flatMap((id) => resources.find(id) ?? []);
  const scopes = (fits: (scope: string) => boolean): string => grant.scopes.filter(fits).join(' ');
  return {
    jti: grant.id,
    accountId: grant.user.id,
    clientId: grant.client.id,
    openid: { scope: scopes((scope) => IDENTITY_SCOPES.has(scope)) },
    resources: Object.fromEntries(targets.map((target) => [target.id, scopes((scope) => carries(target, scope))])),
  };
}

function grantModel(deps: ProviderDeps): Partial<Adapter> {
  return {
    async find(id): Promise<AdapterPayload | undefined> {
      const { grant } = currentCall();
      return grant?.id === id ? grantPayload(deps, grant) : undefined;
    },
    // The provider's answer to a replay.
    destroy: (id) =>
      deps.tokens.grants.revokeForReuse(id, presentedKind(Provider.ctx?.oidc.params?.grant_type) ?? 'code'),
  };
}

/** `jti` is the code or token itself, and is never stored. */
function toStored({ jti: _value, sessionUid: _session, ...payload }: AdapterPayload): {
  grantId: string;
  payload: object;
} {
  if (!payload.grantId) throw new Error('oidc-provider made a token without a grant.');
  return { grantId: payload.grantId, payload };
}

function codeModel({ tokens: { codes } }: ProviderDeps): Partial<Adapter> {
  return {
    async upsert(code, given): Promise<void> {
      const { grantId, payload } = toStored(given);
      await codes.save(code, grantId, payload);
    },
    async find(code): Promise<AdapterPayload | undefined> {
      const found = isRandomToken(code) ? await codes.find(code, currentUse()) : undefined;
      if (!found) return undefined;
      currentCall().grant = found.grant;
      // The provider stops at an expired code. A used one must get as far as revoking its grant, however old it is.
      return { ...found.payload, jti: code, ...(found.spent && { consumed: true, exp: undefined }) };
    },
    async consume(code): Promise<void> {
      currentCall().code = { kind: 'code', value: code };
    },
  };
}

function refreshTokenModel({ tokens: { refreshTokens }, settings }: ProviderDeps): Partial<Adapter> {
  return {
    async find(value): Promise<AdapterPayload | undefined> {
      const found = isRandomToken(value) ? await refreshTokens.find(value) : undefined;
      if (!found) return undefined;
      currentCall().grant = found.grant;
      const exp = Math.min(Number(found.payload.exp), found.grant.createdAt + settings.tokens.refreshMaxTtl);
      // The grace window is for retries at the token endpoint. Anywhere else, used is used.
      const consumed =
        Provider.ctx?.oidc.route === 'token'
          ? found.spent && !(await refreshTokens.mayRetry(value, currentUse()))
          : found.used;
      return { ...found.payload, jti: value, exp, consumed };
    },
    async consume(value): Promise<void> {
      currentCall().predecessor = value;
    },
    async upsert(value, given): Promise<void> {
      currentCall().refreshToken = { value, ...toStored(given), expiresAt: Number(given.exp) };
    },
  };
}
