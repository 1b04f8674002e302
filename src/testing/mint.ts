import { SignJWT } from 'jose';
import { accessTokenClaims } from '../core/grants/claims.js';
import { epochSeconds } from '../core/grants/time.js';
import { tokenAccess } from '../core/resources/access.js';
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
  const access = tokenAccess(resources, client, withScopes(resources.fallback, scopes), scopes);
  const { id: aud, signingAlg: alg } = access.audience;
  const key = tokens.keys().signing.find((jwk) => jwk.alg === alg);
  if (!key) throw new Error('The test server has lost its key.');

  if (!Number.isInteger(options.expiresIn ?? 0)) throw new TypeError('expiresIn is a whole number of seconds.');

  const grant = await tokens.grants.create(
    { isLasting: false, client, user, scopes: client.scopes, resources: [aud] },
    { keepProfile: false },
  );
  if (!grant) throw new Error('A grant that names no sign-in was not stored.');
  const iat = epochSeconds();
  const exp = iat + (options.expiresIn ?? settings.tokens.accessTtl);
  return new SignJWT({
    ...accessTokenClaims(grant, access, { authTime: iat }),
    ...{
      iss: web.site.issuer,
      aud,
      sub: user.id,
      client_id: clientId,
      jti: randomToken(),
      iat,
      exp,
      scope: access.scopes.join(' ') || undefined,
    },
    ...options.claims,
  })
    .setProtectedHeader({ alg, kid: key.kid, typ: 'at+jwt' })
    .sign({ ...key });
}

/** A test may ask for any scope, so the API is taken to declare it. Asking for `openid` alone stays a mere sign-in. */
function withScopes(api: Resource, asked: readonly string[]): Resource {
  if (asked.length === 0) return api;
  const own = asked.filter((scope) => !isBuiltInScope(scope));
  return { ...api, scopes: new Map(own.map((scope) => [scope, scope])), clients: undefined };
}
