// RFC 6749 §4.4, for a client with a secret that wants a bearer token.

import { epochSeconds } from '../../../core/grants/time.js';
import { allowedScopes, opensResource } from '../../../core/resources/access.js';
import { randomId } from '../../../platform/crypto/random.js';
import type { CheckSecret } from '../client-authentication.js';
import type { ProviderDeps } from '../deps.js';
import { askHooks } from '../token-claims.js';
import { plainClient, type Shortcut } from './plain-request.js';
import { signerFor } from './signer.js';

const GRANT_TYPE = 'client_credentials';
const KNOWN = ['grant_type', 'scope', 'resource'];

export function clientCredentialsShortcut(deps: ProviderDeps, checkSecret: CheckSecret): Shortcut {
  const { settings, resources, tokens, web } = deps;
  const { accessTtl } = settings.tokens;

  return async (request) => {
    const { params, call } = request;
    if (params.get('grant_type') !== GRANT_TYPE) return undefined;
    const client = await plainClient(deps, checkSecret, request, KNOWN);
    if (!client?.grantTypes.includes(GRANT_TYPE) || client.metadata.dpop_bound_access_tokens) return undefined;

    const [named, another] = params.getAll('resource');
    const resource = named ? resources.find(named) : resources.fallback;
    if (!resource || another || resource.encryptionKeys.length > 0) return undefined;
    const access = { client, targets: [resource], forUser: false };
    const allowed = allowedScopes(access);
    const scopes = [...new Set(params.get('scope') ? params.get('scope')?.split(' ') : allowed)];
    if (!scopes.every((scope) => allowed.includes(scope))) return undefined;
    if (!opensResource(client, resource, scopes)) return undefined;
    const sign = signerFor(tokens.keys(), resource.signingAlg);
    if (!sign) return undefined;

    // Before the hooks, which may take their time: the key is kept for as long as a token of this moment lives.
    const iat = epochSeconds();
    const { id } = client;
    const added = await askHooks(deps, call, {
      type: 'token',
      grantType: GRANT_TYPE,
      clientId: id,
      user: undefined,
      scopes,
      resource: resource.id,
    });
    if (typeof added === 'string') return undefined;

    const scope = scopes.join(' ') || undefined;
    const [jti, exp, iss, aud] = [randomId(32, 'base64url'), iat + accessTtl, web.site.issuer, resource.id];
    const access_token = sign(Object.assign(added, { jti, sub: id, iat, exp, scope, client_id: id, iss, aud }));
    return { access_token, expires_in: accessTtl, token_type: 'Bearer', scope };
  };
}
