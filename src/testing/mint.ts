import { signAccessToken } from '../core/grants/signing.js';
import { epochSeconds } from '../core/grants/time.js';
import { decideAccessToken } from '../core/grants/token-content.js';
import type { Resource } from '../core/resources/resources.js';
import type { User } from '../core/users/user.js';
import { isBuiltInScope } from '../guard/identity-scopes.js';
import { randomToken } from '../platform/crypto/random.js';
import type { FullContext } from '../server/context.js';
import type { TokenOptions } from './token-options.js';

/** Signs a token without a flow. It has a real grant, so it can be introspected and revoked like any other. */
export async function mintToken(
  context: FullContext,
  clientId: string,
  user: User,
  scopes: readonly string[],
  options: TokenOptions,
): Promise<string> {
  const { settings, web, clients, resources, tokens } = context;
  const client = await clients.find(clientId);
  if (!client) throw new Error('The test server has lost its client.');
  if (!Number.isInteger(options.expiresIn ?? 0)) throw new TypeError('expiresIn is a whole number of seconds.');

  const grant = await tokens.grants.create(
    { isLasting: false, client, user, scopes: client.scopes, resources: [resources.fallback.id] },
    { keepProfile: false },
  );
  if (!grant) throw new Error('A grant that names no sign-in was not stored.');
  const issuedAt = epochSeconds();
  const { audience, claims } = decideAccessToken(
    resources,
    { resource: withScopes(resources.fallback, scopes), scopes, grant, authentication: { authTime: issuedAt } },
    {
      jti: randomToken(),
      issuer: web.site.issuer,
      client,
      issuedAt,
      lifetime: options.expiresIn ?? settings.tokens.accessTtl,
    },
  );
  // It is not encrypted, so that a test can read it.
  return signAccessToken(tokens.keys(), { ...audience, encryptionKeys: [] }, { ...claims, ...options.claims });
}

/** A test may ask for any scope, so the API is taken to declare it. Asking for `openid` alone stays a mere sign-in. */
function withScopes(api: Resource, asked: readonly string[]): Resource {
  if (asked.length === 0) return api;
  const own = asked.filter((scope) => !isBuiltInScope(scope));
  return { ...api, scopes: new Map(own.map((scope) => [scope, scope])), clients: undefined };
}
