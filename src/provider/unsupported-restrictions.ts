// OAuth has a server ignore a parameter that it does not know. These narrow what the client asks for, so ignoring one
// would give it a token that can do more than it, or its user, believes.
import { errors } from 'oidc-provider';
import { Refusal } from '../http/refusal.js';

/** RFC 9396 §5 and §6 */
const CODE = 'invalid_authorization_details';
const DESCRIPTION = 'authorization_details is not supported: ask for access with scope and resource instead';

export function checkAuthorizationRestrictions(params: URLSearchParams): void {
  if (params.getAll('authorization_details').some(Boolean)) throw new errors.CustomOIDCProviderError(CODE, DESCRIPTION);
  if (params.get('response_type') === 'token' && params.get('dpop_jkt')) {
    throw new errors.InvalidRequest('the implicit grant cannot bind a token to dpop_jkt: use response_type=code');
  }
}

/** Before any grant type runs, so that no code or refresh token is used up. */
export function checkTokenRestrictions(params: URLSearchParams): void {
  if (params.get('authorization_details')) throw new Refusal(400, CODE, DESCRIPTION);
}
