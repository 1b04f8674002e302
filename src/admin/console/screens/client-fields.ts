import { DEVICE_CODE, TOKEN_EXCHANGE } from '../../../core/clients/grant-types.js';
import type { Field } from '../fields.js';

export const CHOSEN_SECRET: Field = {
  name: 'client_secret',
  label: 'Secret of your own',
  type: 'password',
  hint: 'Leave it empty, and a strong one is made.',
  advanced: true,
};

/** All that can be edited. `disabled` has a screen of its own. */
export const CLIENT_FIELDS: Field[] = [
  { name: 'client_name', label: 'Name', hint: 'Users see it when they sign in and consent.' },
  {
    name: 'redirect_uris',
    label: 'Redirect URIs',
    type: 'lines',
    hint: 'Where users return after signing in, one on each line. They must match exactly.',
  },
  { name: 'scope', label: 'Scopes', type: 'words', hint: 'The most that it may ask for, with spaces between.' },
  { name: 'trusted', label: 'Skip the consent page', type: 'checkbox', hint: 'For your own apps only.' },
  {
    name: 'grant_types',
    label: 'Grant types',
    type: 'checks',
    options: [
      ['Authorization code', 'authorization_code'],
      ['Refresh token', 'refresh_token'],
      ['Client credentials', 'client_credentials'],
      ['Device code', DEVICE_CODE],
      ['Token exchange', TOKEN_EXCHANGE],
      ['Password (legacy)', 'password'],
      ['Implicit (legacy)', 'implicit'],
    ],
  },
  {
    name: 'token_endpoint_auth_method',
    label: 'Authentication',
    type: 'select',
    hint: 'A client that stops using a secret loses its secrets. One that starts is given one.',
    options: [
      ['Secret in the header (client_secret_basic)', 'client_secret_basic'],
      ['Secret in the body (client_secret_post)', 'client_secret_post'],
      ['Signed assertion (private_key_jwt)', 'private_key_jwt'],
      ['None, for a public client', 'none'],
    ],
  },
  { name: 'optionalScopes', label: 'Optional scopes', type: 'words', hint: 'Those that users may untick at consent.' },
  { name: 'requireSecondFactor', label: 'Require a second factor', type: 'checkbox' },
  { name: 'jwks_uri', label: 'Address of its public keys', hint: 'For private_key_jwt.' },
  { name: 'jwks', label: 'Public keys', type: 'json', hint: 'A JWK set, in place of the address.' },
  {
    name: 'allowEndpointAudience',
    label: 'Accept assertions addressed to an endpoint',
    type: 'checkbox',
    hint: 'Only for a client that cannot address them to the issuer. It must use its key with no other server.',
  },
  { name: 'client_uri', label: 'Home page', hint: 'Error pages offer it as the way back.' },
  { name: 'post_logout_redirect_uris', label: 'Addresses after logout', type: 'lines', hint: 'One on each line.' },
  { name: 'backchannel_logout_uri', label: 'Back-channel logout URI', hint: 'Is told when a user signs out.' },
  { name: 'backchannel_logout_session_required', label: 'Logout tokens must name the session', type: 'checkbox' },
  { name: 'allowedOrigins', label: 'More origins for CORS', type: 'lines', hint: 'One on each line.' },
  {
    name: 'response_types',
    label: 'Response types',
    type: 'select',
    options: [
      ['As the grant types need', undefined],
      ['code', ['code']],
      ['token', ['token']],
      ['code and token', ['code', 'token']],
      ['None', []],
    ],
  },
  {
    name: 'id_token_signed_response_alg',
    label: 'ID tokens are signed with',
    type: 'select',
    options: ['RS256', 'ES256', 'EdDSA'].map((alg) => [alg, alg]),
  },
  {
    name: 'requirePkce',
    label: 'PKCE',
    type: 'select',
    options: [
      ["The server's default", undefined],
      ['Required', true],
      ['Optional', false],
    ],
  },
  {
    name: 'bindTo',
    label: 'Tokens are bound to',
    type: 'select',
    options: [
      ["The server's default", undefined],
      ['Nothing', []],
      ["The caller's address", ['address']],
      ["The caller's user agent", ['userAgent']],
      ['Address and user agent', ['address', 'userAgent']],
    ],
  },
  { name: 'require_pushed_authorization_requests', label: 'Require pushed requests (PAR)', type: 'checkbox' },
  { name: 'dpop_bound_access_tokens', label: 'Require DPoP', type: 'checkbox' },
  {
    name: 'admin',
    label: 'May use the admin API',
    type: 'checkbox',
    hint: 'Allows the scopes grantry:read and grantry:write, which open this whole server.',
  },
];
