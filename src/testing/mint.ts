import { decodeJwt, type JWTPayload } from 'jose';
import { toApprovals } from '../core/authorization-details/approvals.js';
import { signAccessToken } from '../core/grants/signing.js';
import { epochSeconds } from '../core/grants/time.js';
import { decideAccessToken } from '../core/grants/token-content.js';
import type { Resource } from '../core/resources/resources.js';
import type { Membership, User } from '../core/users/user.js';
import { isBuiltInScope } from '../guard/identity-scopes.js';
import { checkDetails } from '../oauth/authorization-details/requests.js';
import { issueAccessToken } from '../oauth/token/issue.js';
import { randomToken } from '../platform/crypto/random.js';
import type { FullContext } from '../server/context.js';
import type { TokenOptions } from './token-options.js';

/** Signs a token without a flow. It has a real grant, so it can be introspected and revoked like any other. */
export async function mintToken(
  context: FullContext,
  clientId: string,
  user: User,
  scopes: readonly string[],
  options: Omit<TokenOptions, 'organization'> & { organization?: Membership },
): Promise<string> {
  const { web, clients, resources, tokens } = context;
  const client = await clients.find(clientId);
  if (!client) throw new Error('The test server has lost its client.');
  if (!Number.isInteger(options.expiresIn ?? 0)) throw new TypeError('expiresIn is a whole number of seconds.');

  const { organization, grantData: data, authorizationDetails: details = [] } = options;
  checkDetails(resources, { client, targets: [resources.fallback] }, details);
  const approvals = details.length > 0 ? toApprovals([resources.fallback], details) : undefined;
  const grant = await tokens.grants.create(
    {
      isLasting: false,
      client,
      user,
      scopes: client.scopes,
      resources: [resources.fallback.id],
      organization,
      data,
      approvals,
    },
    { keepProfile: false },
  );
  if (!grant) throw new Error('The user has lost a role while the token was minted. Mint one at a time.');
  const issuedAt = epochSeconds();
  const lifetime = options.expiresIn ?? client.lifetimes.accessTtl;
  // Asking for `openid` alone stays a mere sign-in.
  const own = scopes.filter((scope) => !isBuiltInScope(scope));
  const api = scopes.length > 0 ? { ...withScopes(resources.fallback, own), clients: undefined } : resources.fallback;
  const resource: Resource = organization ? { ...api, organization: api.organization ?? 'optional' } : api;
  const entitlement = { resource, scopes, approvals, grant, authentication: { authTime: issuedAt } };
  const issuance = { jti: randomToken(), issuer: web.site.issuer, client, issuedAt, lifetime };
  const { audience, claims: byRules } = decideAccessToken(resources, entitlement, issuance);
  const issued =
    options.hooks && (await issueAccessToken(context, { grantType: 'authorization_code', client }, entitlement));
  const claims: JWTPayload = issued
    ? { ...decodeJwt(issued.response.access_token), iat: issuedAt, exp: byRules.exp }
    : byRules;
  // It is not encrypted, so that a test can read it.
  return signAccessToken(tokens.keys(), { ...audience, encryptionKeys: [] }, { ...claims, ...options.claims });
}

/** A test may ask for any scope, so the API is taken to declare it. */
export function withScopes(api: Resource, scopes: readonly string[]): Resource {
  return { ...api, scopes: new Map([...scopes.map((scope) => [scope, scope] as const), ...api.scopes]) };
}
