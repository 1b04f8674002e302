// What the password grant and an app's own grants share. Each only says who the user is.

import { errors, type KoaContextWithOIDC } from 'oidc-provider';
// @ts-expect-error: the step with which the provider's own grants end has no published type
import { issueTokens } from 'oidc-provider/lib/helpers/grant_common.js';
import * as helpers from 'oidc-provider/lib/helpers/grants.js';
import type { GrantHandler, GrantResult } from '../../../core/grants/custom-grants.js';
import type { Eventually } from '../../../core/hooks.js';
import { defaultScopes } from '../../../core/resources/access.js';
import { acrOf } from '../../../core/users/assurance.js';
import type { Credential } from '../../../core/users/credential.js';
import { toSignedInUser } from '../../../core/users/user.js';
import { toErrorDescription } from '../../../platform/http/refusal.js';
import { currentCall } from '../call.js';
import { ourClient } from '../client-metadata.js';
import { withoutCredentials } from '../credentials.js';
import type { ProviderDeps } from '../deps.js';
import { requireAllowedScopes, targetOf } from '../scopes.js';
import { checkDpop, type TokenStep } from './dpop.js';

/** An app's handler, or our own, which also says what it has checked. */
export type Identify = (
  request: Parameters<GrantHandler>[0],
) => Eventually<(GrantResult & { credential?: Credential }) | null | undefined>;

export function grantForUser(deps: ProviderDeps, identify: Identify): TokenStep {
  const { resources, tokens } = deps;

  return async (ctx) => {
    const { oidc } = ctx;
    const call = currentCall();
    const { caller = {} } = call;
    const dPoP = await checkDpop(ctx);

    const client = ourClient(oidc.client);
    const params = withoutCredentials(call.params);
    const resource = targetOf(resources, client, params.getAll('resource'), resources.fallback.id);
    const access = { client, targets: [resource], forUser: true };
    const asked = oidc.params.scope ? [...oidc.requestParamScopes] : defaultScopes(access);
    requireAllowedScopes(resources, access, asked);
    if (asked.length === 0) throw new errors.InvalidScope("this client's scope list has nothing for the resource", '');

    const request = {
      params,
      clientId: client.id,
      scopes: [...asked],
      resource: resource.id,
      address: caller.address ?? '',
    };
    const result = (await identify(request)) ?? {};
    if (!result.user) {
      const description = toErrorDescription(result.description ?? 'the grant was not accepted');
      throw new errors.CustomOIDCProviderError(toErrorDescription(result.error ?? 'invalid_grant'), description);
    }

    const { authTime, amr, ...user } = toSignedInUser(result.user);
    const chosen = new Set([result.scopes ?? asked].flat());
    const granted = asked.filter((scope) => chosen.has(scope));
    const grant = await tokens.admit({
      client,
      user,
      amr,
      resources: [resource],
      asked,
      granted,
      caller,
      credential: result.credential,
      isLasting: client.grantTypes.includes('refresh_token'),
    });
    if (typeof grant === 'string') throw new errors.CustomOIDCProviderError('invalid_grant', grant);
    Object.assign(call, { grant, signedIn: { authTime, amr } });

    // As if a code had been redeemed. It is never saved.
    const source = new oidc.provider.AuthorizationCode({
      ...{ client: oidc.client, accountId: grant.user.id, grantId: grant.id, gty: oidc.params.grant_type },
      ...{ scope: granted.join(' '), resource: resource.id, authTime, amr: amr && [...amr], acr: acrOf(amr) },
    });
    const providerGrant = await helpers.validateGrant(oidc.provider, ctx, grant.id);
    await issueTokens(oidc.provider, boundTo(ctx), ctx, source, providerGrant, { gty: oidc.params.grant_type, dPoP });
  };
}

function boundTo({ oidc }: Pick<KoaContextWithOIDC, 'oidc'>): object {
  const { resolveAndApplyResource, applyAuthorizationDetails, buildTokenResponse } = helpers;
  const used = Object.entries<CallableFunction>({
    resolveAndApplyResource,
    applyAuthorizationDetails,
    buildTokenResponse,
  });
  return Object.fromEntries(
    used.map(([name, helper]) => [name, (...rest: unknown[]): unknown => helper(oidc.provider, ...rest)]),
  );
}
