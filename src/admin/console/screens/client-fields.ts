// The fields of the client forms, and the kinds of client that fill them in. A kind is not stored: it is a preset for
// the form, and a label in the list.

import { CIBA, DEVICE_CODE, JWT_BEARER, TOKEN_EXCHANGE } from '../../../core/clients/grant-types.js';
import type { ClientKind } from '../../../core/clients/labels.js';
import { LIFETIMES } from '../../../core/clients/lifetimes.js';
import { hasSecret } from '../../../core/clients/settings.js';
import { WORKLOAD_IDENTITY } from '../../../core/clients/workload-identities.js';
import type { ResultOf } from '../../../core/operations/operations.js';
import type { Field, Values } from '../fields.js';

export type Client = ResultOf<'clients create'>;

interface Kind {
  about: string;
  values: Values;
  /** The fields that the form shows at first. The others are in its collapsed section. */
  basicFields: string[];
}

const forUsers = { grant_types: ['authorization_code', 'refresh_token'], scope: 'openid profile email' };
const confidential = { token_endpoint_auth_method: 'client_secret_basic' };
const redirecting = ['client_name', 'redirect_uris', 'scope', 'trusted'];

export const KINDS: Record<ClientKind, Kind> = {
  web: {
    about: 'Signs users in, and keeps a secret on its server',
    values: { ...forUsers, ...confidential },
    basicFields: redirecting,
  },
  public: {
    about: 'Signs users in with PKCE, and has no secret',
    values: { ...forUsers, token_endpoint_auth_method: 'none' },
    basicFields: redirecting,
  },
  service: {
    about: 'Calls APIs in its own name, with no user',
    values: { ...confidential, grant_types: ['client_credentials'] },
    basicFields: ['client_name', 'scope'],
  },
  workload: {
    about: "A CI job or a pod, with its platform's token and no secret",
    values: { token_endpoint_auth_method: WORKLOAD_IDENTITY, grant_types: ['client_credentials'] },
    basicFields: ['client_name', 'scope', 'workloadIdentities'],
  },
  device: {
    about: 'A TV or a command line that shows a code',
    values: { ...forUsers, grant_types: [DEVICE_CODE, 'refresh_token'], token_endpoint_auth_method: 'none' },
    basicFields: ['client_name', 'scope'],
  },
  api: {
    about: 'Checks tokens and API keys, and gets none',
    values: { ...confidential, grant_types: [] },
    basicFields: ['client_name'],
  },
};

export const titleOf = (client: Client): string => client.client_name ?? client.client_id;

const SELF_DESCRIBED = 'Nobody has checked who is behind it. You can disable or delete it, but not edit it.';

/** Why an operator cannot edit a client of this source. */
export const READ_ONLY: Record<Client['source'], string | undefined> = {
  operator: undefined,
  portal: 'This app is from the developer portal, and only its owner can edit it.',
  organization: "This client is managed by its organization's owners. You can disable or delete it.",
  settings: 'This client is declared in the settings, so it is read-only here. Change it there, and restart.',
  registration: `This client registered itself. ${SELF_DESCRIBED}`,
  document: `This client is described by the document at its id. ${SELF_DESCRIBED}`,
};

export const hasEditableSecrets = (client: Client): boolean =>
  hasSecret(client) && (client.source === 'operator' || client.source === 'portal');

export const CHOSEN_SECRET: Field = {
  name: 'client_secret',
  label: 'Secret of your own',
  type: 'password',
  hint: 'Leave it empty, and a strong one is made.',
  advanced: true,
};

/** Every field that can be edited. `disabled` has a screen of its own. */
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
      ['Approval on another device (CIBA)', CIBA],
      ['Token exchange', TOKEN_EXCHANGE],
      ['JWT bearer, for ID-JAG', JWT_BEARER],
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
      ["A platform's token (workload_identity)", WORKLOAD_IDENTITY],
      ['None, for a public client', 'none'],
    ],
  },
  {
    name: 'workloadIdentities',
    label: 'Workload identities',
    type: 'json',
    hint: 'A JSON list, such as [{"issuer": "ci", "subject": "repo:acme/shop:ref:refs/heads/main"}]. The issuer is an id in the setting trustedIssuers.',
  },
  { name: 'optionalScopes', label: 'Optional scopes', type: 'words', hint: 'Those that users may untick at consent.' },
  {
    name: 'authorization_details_types',
    label: 'Actions that it may ask users to approve',
    type: 'words',
    isLimit: true,
    hint: 'The types that a resource declares for authorization_details, such as payment.',
  },
  {
    name: 'allowedRoles',
    label: 'Only for these roles',
    type: 'lines',
    isLimit: true,
    hint: 'A user needs one of them. One on each line, or with commas between. Leave it empty to allow everyone.',
  },
  {
    name: 'allowedOrganizations',
    label: 'Only for members of',
    type: 'words',
    isLimit: true,
    hint: 'The IDs of organizations, with spaces or commas between. Leave it empty to allow everyone.',
  },
  {
    name: 'organization',
    label: 'Belongs to the organization',
    hint: 'Its ID. The client then gets its own tokens for that organization, and is closed to all others.',
  },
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
  {
    name: 'allowedOrigins',
    label: 'More origins for CORS',
    type: 'lines',
    hint: 'Their scripts may read the answers. One on each line, such as https://app.example.com or capacitor://localhost.',
  },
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
  {
    name: 'tokens',
    label: 'Lifetimes of its own',
    type: 'pairs',
    isLimit: true,
    hint: `A name and a value on each line, such as "accessTtl 1h". The names are ${Object.keys(LIFETIMES).join(', ')}. With "refreshRotation false", a client that has a secret or a key keeps its first refresh token.`,
  },
  {
    name: 'backchannel_token_delivery_mode',
    label: 'Delivery mode of CIBA',
    type: 'select',
    options: [
      ["The server's default", undefined],
      ['Poll', 'poll'],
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
