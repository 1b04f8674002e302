// Refusals that are clear as they stand, and lack only the value that was expected or the setting to change.
import { suggest } from '../../../platform/settings/suggest.js';
import type { Failure } from '../call.js';
import { NOT_AMONG_CLIENTS } from '../scopes.js';
import type { Explainer, Explanation } from './explanation.js';

export const explainRequest: Explainer = (failure, { web, resources }) => {
  const { error, request, call, client } = failure;
  const { error_description: description = '' } = error;
  const of = `of the client ${client?.id}`;
  const ownSetting = client?.verified ? `scope ${of}` : 'registration.scopes';
  const scopeSetting = client?.owner ? `both portal.scopes and scope ${of}` : ownSetting;

  if (description === 'DPoP proof htu mismatch')
    return { description: `htu of the DPoP proof must be ${web.site.url(request.path)}` };
  if (description.includes('requires PKCE') || description.includes('code_challenge_method')) {
    return { fix: 'Make the client send code_challenge with code_challenge_method=S256.' };
  }
  if (description === NOT_AMONG_CLIENTS) {
    return {
      fix: `Add ${client?.id} to clients of the resource, or declare a scope there and add it to ${scopeSetting}.`,
    };
  }
  if (description.startsWith('origin ')) return { fix: `Add the origin to allowedOrigins ${of}.` };
  if (description.startsWith('refresh token missing requested scope')) {
    return {
      description: `the refresh token was not granted the scope ${Object(error).scope}`,
      fix: 'A refresh can only narrow the scope. Start a new authorization for more.',
    };
  }
  if (description === 'resource indicator is missing, or unknown' && call.grant) {
    return {
      description: `resource must be one of those that were granted: ${call.grant.resources.join(' ')}`,
      fix: 'Name every resource in the authorization request, and one of them in each token request.',
    };
  }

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
      return {
        ...nameType(failure),
        fix: `Use one of the grant_types ${of}, or add to them. It has: ${client?.grantTypes.join(' ')}`,
      };
    default:
      return undefined;
  }
};

function nameType({ error, request: { params }, call, client }: Failure): Explanation {
  if (error.error === 'unsupported_response_type') {
    return { description: 'response_type must be code, or token for a client that lists the implicit grant' };
  }
  if (error.error !== 'unsupported_grant_type') return {};
  const type = (call.params ?? params).get('grant_type') ?? '';
  // With the wrong separator, the value runs on into the other parameters.
  if (!/^[\w:./-]{1,100}$/.test(type)) return { description: 'grant_type has characters that no grant type has' };
  const description = `the grant_type ${type} is not offered at this endpoint`;
  return { description, cause: `${description}.${suggest(type, client?.grantTypes ?? [])}` };
}
