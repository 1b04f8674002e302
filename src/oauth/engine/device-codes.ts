// The provider starts the device flow and answers its polls. The approval in between goes through our chain.

import { type Adapter, type AdapterPayload, errors } from 'oidc-provider';
import { acrOf } from '../../core/users/assurance.js';
import { isRandomToken } from '../../platform/crypto/random.js';
import { currentCall, currentContext, currentUse } from './call.js';
import { countIfAnonymous } from './client-authentication.js';
import { ourClient } from './client-metadata.js';
import type { ProviderDeps } from './deps.js';
import { toValidAuthorization } from './valid-authorization.js';

export function deviceCodeModel(deps: ProviderDeps): Partial<Adapter> {
  const { deviceCodes } = deps.tokens;
  return {
    async upsert(deviceCode, { userCode }): Promise<void> {
      const valid = toValidAuthorization(deps.resources, currentContext(), new URLSearchParams(currentCall().params));
      const { client, params, scopes, prompt, loginHint, subjectHint, asksForSecondFactor } = valid;
      countIfAnonymous(deps, client);
      const request = {
        ...{ scopes, loginHint, subjectHint, asksForSecondFactor },
        resources: valid.resources.map(({ id }) => id),
        maxAge: prompt.includes('login') ? 0 : valid.maxAge,
        nonce: params.get('nonce') || undefined,
        caller: client.bindTo.length > 0 ? currentCall().caller : undefined,
      };
      if (!(await deviceCodes.save(deviceCode, String(userCode), client.id, request))) {
        throw new errors.TemporarilyUnavailable('the user code that was drawn is taken: try again');
      }
    },

    async find(deviceCode): Promise<AdapterPayload | undefined> {
      const clientId = ourClient(currentContext().oidc.client).id;
      const found = isRandomToken(deviceCode) ? await deviceCodes.poll(deviceCode, clientId, currentUse()) : undefined;
      if (!found) return undefined;
      const { request, decision, grant, spent, isTooSoon, expiresAt: exp } = found;
      const payload = { jti: deviceCode, clientId, exp };
      if (!decision && isTooSoon && exp > Date.now() / 1000) throw new errors.SlowDown();
      if (!decision) return payload;
      if (decision.refusal) return { ...payload, error: 'access_denied', errorDescription: decision.refusal };
      if (!grant) return undefined;

      currentCall().grant = grant;
      return {
        ...payload,
        accountId: grant.user.id,
        grantId: grant.id,
        scope: grant.scopes.join(' '),
        resource: request.resources.length === 1 ? request.resources[0] : request.resources,
        nonce: request.nonce,
        authTime: decision.authTime,
        amr: decision.amr && [...decision.amr],
        acr: acrOf(decision.amr),
        ...(spent && { consumed: true, exp: undefined }),
      };
    },

    async consume(value): Promise<void> {
      currentCall().code = { kind: 'device_code', value };
    },
  };
}
