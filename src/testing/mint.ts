import { SignJWT } from 'jose';
import { randomToken } from '../crypto/random.js';
import type { Core } from '../server/core.js';
import { accessTokenClaims } from '../tokens/claims.js';
import { epochSeconds } from '../tokens/time.js';
import type { User } from '../users/user.js';
import type { TokenOptions } from './token-options.js';

/** Signs a token without a flow. It has a real grant, so it can be introspected and revoked like any other. */
export async function mintToken(
  core: Core,
  clientId: string,
  user: User,
  scope: string,
  options: TokenOptions,
): Promise<string> {
  const { settings, web, clients, resources, tokens } = core;
  const { id: aud, signingAlg: alg } = resources.fallback;
  const client = await clients.find(clientId);
  const key = tokens.keys().signing.find((jwk) => jwk.alg === alg);
  if (!client || !key) throw new Error('The test server has lost its client or its key.');

  if (!Number.isInteger(options.expiresIn ?? 0)) throw new TypeError('expiresIn is a whole number of seconds.');

  const grant = await tokens.grants.create(
    { client, user, scopes: client.scopes, resources: [aud] },
    { keepProfile: false },
  );
  const iat = epochSeconds();
  const exp = iat + (options.expiresIn ?? settings.tokens.accessTtl);
  return new SignJWT({
    ...accessTokenClaims(grant, new Set(scope.split(' ')), { authTime: iat }),
    ...{
      iss: web.site.issuer,
      aud,
      sub: user.id,
      client_id: clientId,
      jti: randomToken(),
      iat,
      exp,
      scope: scope || undefined,
    },
    ...options.claims,
  })
    .setProtectedHeader({ alg, kid: key.kid, typ: 'at+jwt' })
    .sign({ ...key });
}
