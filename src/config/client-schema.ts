import { z } from 'zod';
import { bindTo, flag, scopeList, text, webUrl } from './values.js';

// A browser runs or reads these itself, instead of handing them to an app.
const UNSAFE_SCHEMES = ['javascript:', 'data:', 'vbscript:', 'blob:', 'file:', 'about:', 'filesystem:', 'view-source:'];

function redirectUriFault(value: string): string | undefined {
  const url = /[\s\\]/.test(value) ? null : URL.parse(value);
  if (!url || /^localhost:\d/.test(value)) return 'must be a whole URI, such as https://app.example.com/callback';
  if (UNSAFE_SCHEMES.includes(url.protocol)) return `must not use the scheme ${url.protocol}`;
  if (value.includes('#')) return 'must not have a fragment (RFC 6749 §3.1.2)';
  if (url.username || url.password) return 'must not contain a user name or password';
  if (url.host.includes('*')) return 'must be exact: list each address instead of using *';
  return undefined;
}

const redirectUri = text.superRefine((value, ctx) => {
  const message = redirectUriFault(value);
  if (message) ctx.addIssue({ code: 'custom', message });
});

const origin = webUrl.refine(
  (value) => new URL(value).origin === value,
  'must be an origin such as https://app.example.com, with no path and no trailing slash',
);

const clientFields = z.strictObject({
  client_id: z.string().regex(/^[\x21-\x7E]{1,255}$/, 'must be 1 to 255 ASCII characters without spaces'),
  client_name: text.optional(),
  client_uri: webUrl.optional(),
  client_secret: text.optional(),
  token_endpoint_auth_method: z
    .enum(['client_secret_basic', 'client_secret_post', 'none'])
    .default('client_secret_basic'),
  grant_types: z
    .array(z.enum(['authorization_code', 'refresh_token', 'client_credentials']))
    .default(['authorization_code']),
  response_types: z.array(z.enum(['code'])).optional(),
  redirect_uris: z.array(redirectUri).default([]),
  post_logout_redirect_uris: z.array(redirectUri).default([]),
  scope: scopeList.default(['openid', 'profile', 'email']),
  id_token_signed_response_alg: z.enum(['RS256', 'ES256', 'EdDSA']).default('RS256'),
  trusted: flag.default(false),
  disabled: flag.default(false),
  requirePkce: flag.optional(),
  bindTo: bindTo.optional(),
  allowedOrigins: z.array(origin).default([]),
});

export const clientSchema = clientFields.superRefine((client, ctx) => {
  const complain = (key: string, message: string): void => ctx.addIssue({ code: 'custom', path: [key], message });
  if (client.token_endpoint_auth_method === 'none') {
    if (client.client_secret) complain('client_secret', 'must be left out when token_endpoint_auth_method is none');
    if (client.requirePkce === false) complain('requirePkce', 'cannot be false for a public client');
    if (client.grant_types.includes('client_credentials')) {
      complain('grant_types', 'cannot list client_credentials for a public client: give the client a secret');
    }
  } else if (!client.client_secret) {
    complain('client_secret', 'is missing. For a public client, set token_endpoint_auth_method: none instead');
  }
  if (client.grant_types.includes('authorization_code') && client.redirect_uris.length === 0) {
    complain('redirect_uris', 'needs an address for the authorization_code grant. Add one, or change grant_types');
  }
});

export type ClientSettings = z.output<typeof clientSchema>;
