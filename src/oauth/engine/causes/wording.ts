// Refusals whose words name no cause, or no way out.
import { PATHS } from '../../../core/paths.js';
import type { Explainer } from './explanation.js';

const NO_REQUEST_OBJECTS = `request objects are not supported: send plain parameters, or push them to ${PATHS.par}`;

// By the provider's description, or by its error where it gives none.
const CLEARER = new Map([
  ['request_not_supported', NO_REQUEST_OBJECTS],
  ['request_uri_not_supported', `request_uri is taken only at ${PATHS.authorize}, and only one that ${PATHS.par} gave`],
  ['registration_not_supported', 'the parameter registration is not supported: leave it out'],
  ['unsupported response_mode requested', 'response_mode must be query, fragment or form_post'],
  ['unsupported prompt value requested', 'prompt must be none, or any of login, consent and select_account'],
  ['not supported value of code_challenge_method', 'code_challenge_method must be S256'],
  [
    'code_challenge contains invalid characters',
    'code_challenge must be base64url: with - and _ for + and /, and without = at its end',
  ],
  ['scope contains invalid characters', 'scope must be ASCII names with spaces between them, and without quotes'],
  [
    'client_id mismatch',
    'client_id in the body is not the client that the Authorization header or client_assertion names',
  ],
  [
    'client authentication must only be provided using one mechanism',
    'the client authenticated twice: send only one of HTTP Basic, client_secret and client_assertion',
  ],
  [
    'invalid authorization header value format',
    "the Authorization header must be a scheme such as 'Bearer', a space and the token",
  ],
]);

export const explainWording: Explainer = ({ error }) => {
  const description = CLEARER.get(error.error_description ?? error.error);
  return description ? { description } : undefined;
};
