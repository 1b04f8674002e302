import { PATHS } from '../../../core/paths.js';
import type { Explainer } from './explanation.js';

export const explainUserinfo: Explainer = async ({ error, request, call }) => {
  if (request.path !== PATHS.userinfo) return undefined;
  if (error.error === 'insufficient_scope') {
    return {
      description: `the token does not have the scope ${Object(error).scope}`,
      fix: 'Ask for that scope in the authorization request.',
    };
  }
  if (error.error !== 'invalid_token') return undefined;

  const token = await call.accessToken;
  if (!token)
    return {
      description: "no access token came: send it in the Authorization header after 'Bearer ', never in the URL",
    };
  if (typeof token === 'string') return { description: token };
  if (!token.grant) return { description: 'the token came from client credentials, and so has no user' };
  if (!error.error_detail?.includes('audience')) return { description: error.error_detail };
  return {
    description: `the token is for ${token.claims.aud}, and only one for the default resource or the issuer works here`,
  };
};
