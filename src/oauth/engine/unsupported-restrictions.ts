// OAuth has a server ignore a parameter that it does not know. These narrow what the client asks for, so ignoring one
// would give it a token that can do more than it, or its user, believes.
import { errors } from 'oidc-provider';
import { z } from 'zod';
import { Refusal } from '../../platform/http/refusal.js';

/** RFC 9396 §5 and §6 */
const CODE = 'invalid_authorization_details';
const DESCRIPTION = 'authorization_details is not supported: ask for access with scope and resource instead';

export function checkAuthorizationRestrictions(params: URLSearchParams): void {
  if (params.getAll('authorization_details').some(Boolean)) throw new errors.CustomOIDCProviderError(CODE, DESCRIPTION);
  if (params.get('response_type') === 'token' && params.get('dpop_jkt')) {
    throw new errors.InvalidRequest('the implicit grant cannot bind a token to dpop_jkt: use response_type=code');
  }
  // The provider checks the hint only in an OpenID request.
  if (params.get('id_token_hint') && !params.get('scope')?.split(' ').includes('openid')) {
    throw new errors.InvalidRequest('id_token_hint needs the scope openid: add that scope, or leave the hint out');
  }
  if (restrictsSignIn(params.get('claims'))) {
    throw new errors.InvalidRequest('claims cannot demand a sub or an acr: use id_token_hint or acr_values instead');
  }
}

const withValues = z.union([z.object({ value: z.string() }), z.object({ values: z.array(z.string()) })]);
const demand = z.union([
  z.object({ sub: withValues }),
  z.object({ acr: withValues.and(z.object({ essential: z.literal(true) })) }),
]);
const restrictingClaims = z.union([z.object({ id_token: demand }), z.object({ userinfo: demand })]);

/** Whether `claims` demands one user, or a strength of sign-in (OpenID Connect Core §5.5.1). Any other is ignored. */
function restrictsSignIn(claims: string | null): boolean {
  if (!claims) return false;
  try {
    return restrictingClaims.safeParse(JSON.parse(claims)).success;
  } catch {
    return false;
  }
}

/** Before any grant type runs, so that no code or refresh token is used up. */
export function checkTokenRestrictions(params: URLSearchParams): void {
  if (params.get('authorization_details')) throw new Refusal(400, CODE, DESCRIPTION);
}
