// The JWT bearer grant (RFC 7523 §2.1). Its assertion is a workload's token, which gives the client a token of its own,
// or an ID-JAG, which gives it one for a user. Each is checked by its own type and against its own issuers.

import { JWT_BEARER } from '../../core/clients/grant-types.js';
import { ID_JAG_TYPE, readAssertion } from '../../core/issuers/assertions.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { ProviderDeps } from '../engine/deps.js';
import { requireGrantType, requireParam } from '../refusals.js';
import type { IssuedTokens, TokenRequest } from '../token/issue.js';
import { isForAppsGrant, verifyWorkload } from '../workloads.js';
import { clientCredentialsGrant } from './client-credentials.js';
import { customGrant } from './custom.js';
import { idJagGrant } from './id-jag.js';

/** Unlike the other grant types it checks the client's `grant_types` itself, since the assertion decides which it needs. */
export async function jwtBearerGrant(deps: ProviderDeps, request: TokenRequest): Promise<IssuedTokens> {
  const { client, params } = request;
  const appsGrant = isForAppsGrant(deps, params) && deps.customGrants[JWT_BEARER];
  const assertion = appsGrant ? undefined : readAssertion(requireParam(params, 'assertion'));
  const isWorkloadToken = assertion?.type !== ID_JAG_TYPE && deps.issuers.platforms.has(assertion?.claims.iss);
  if (!isWorkloadToken) {
    requireGrantType(deps.clients, client, JWT_BEARER);
    return appsGrant ? customGrant(appsGrant)(deps, request) : idJagGrant(deps, request, assertion);
  }

  const isVerified = request.workload?.parameter === 'assertion';
  const workload = isVerified ? request.workload : await verifyWorkload(deps, 'assertion', assertion, client.id);
  // The JWT bearer grant type is not enough, or an agent that runs in a pod would have its scopes without a user.
  if (!client.grantTypes.includes('client_credentials')) {
    throw new Refusal(400, 'unauthorized_client', 'a token of its own needs client_credentials in grant_types', {
      fix: `If it may act without a user, add client_credentials to grant_types of the client ${client.id}. The request can stay as it is.`,
    });
  }
  return clientCredentialsGrant(deps, { ...request, workload });
}
