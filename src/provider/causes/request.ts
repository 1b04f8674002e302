// Refusals that are clear as they stand, and lack only the value that was expected or the setting to change.
import { PATHS } from '../../http/site.js';
import type { Explainer } from './explanation.js';

export const explainRequest: Explainer = async ({ error, request, call, client }, { web, resources }) => {
  const { error_description: description = '' } = error;
  const of = `of the client ${client?.id}`;
  const scopeSetting = client?.verified ? `scope ${of}` : 'registration.scopes';

  if (error.error === 'invalid_token' && request.path === PATHS.userinfo) {
    const token = await call.accessToken;
    if (typeof token === 'string') return { description: token };
    if (!error.error_detail?.includes('audience')) return { description: error.error_detail };
    return {
      description: `the token is for ${token?.claims.aud}, and only one for the default resource or the issuer works here`,
    };
  }
  if (description === 'DPoP proof htu mismatch')
    return { description: `htu of the DPoP proof must be ${web.site.url(request.path)}` };
  if (description.includes('requires PKCE') || description.includes('code_challenge_method')) {
    return { fix: 'Make the client send code_challenge with code_challenge_method=S256.' };
  }
  if (description.startsWith('origin ')) return { fix: `Add the origin to allowedOrigins ${of}.` };

  switch (error.error) {
    case 'invalid_scope':
      return {
        fix: `Ask only for scopes that are in ${scopeSetting}, or add this one there. It has: ${client?.scopes.join(' ')}`,
      };
    case 'invalid_target':
      return {
        fix: `Name a resource that has a scope in ${scopeSetting}. The resources are: ${resources.all.map(({ id }) => id).join(' ')}`,
      };
    case 'unauthorized_client':
    case 'unsupported_grant_type':
    case 'unsupported_response_type':
      return { fix: `Use one of the grant_types ${of}, or add to them. It has: ${client?.grantTypes.join(' ')}` };
    default:
      return undefined;
  }
};
