// Validates the metadata that a client supplies itself, by dynamic registration or in a metadata document. Grant types
// and scopes that it cannot have are dropped instead of refused (RFC 7591 §3.2.1), because agents send every server the
// same list.

import { z } from 'zod';
import { Refusal } from '../../platform/http/refusal.js';
import { parseOptions } from '../../platform/settings/parse.js';
import { SetupError } from '../../platform/settings/setup-error.js';
import { isInClear, text, webUrl } from '../../platform/settings/values.js';
import { scopeList } from '../resources/scope-schemas.js';
import type { Settings } from '../settings/schema.js';
import { SELF_SERVICE_GRANT_TYPES } from './grant-types.js';
import { type ClientMetadata, checkClient, clientMetadata, redirectUri } from './settings.js';

const MAX_METADATA_BYTES = 10 * 1024;

const isSecure = (uri: string): boolean => !isInClear(uri);
const HTTPS_ONLY = 'must use https, unless it is on localhost';
export const redirectUris = z.array(redirectUri.refine(isSecure, HTTPS_ONLY)).max(20).default([]);

// Line breaks and bidirectional overrides are refused, because they would rearrange the sentence around the name.
export const clientName = text
  .trim()
  .min(1, 'must not be empty')
  .max(100)
  .regex(/^[^\u2028-\u202e\u2066-\u2069]*$/, 'must not contain line breaks or direction overrides');

// PostgreSQL stores no NUL, not even in a member's name.
const jwks = clientMetadata.jwks.refine(
  (set) => !set?.keys.flatMap(Object.keys).some((member) => !text.safeParse(member).success),
  'must have plain text as the names of its members',
);

const fields = z.object({
  ...clientMetadata,
  client_name: clientName.optional(),
  jwks,
  jwks_uri: webUrl.refine(isSecure, HTTPS_ONLY).optional(),
  backchannel_logout_uri: clientMetadata.backchannel_logout_uri.refine((uri) => !uri || isSecure(uri), HTTPS_ONLY),
  grant_types: clientMetadata.grant_types.transform((types) =>
    SELF_SERVICE_GRANT_TYPES.filter((type) => types.includes(type)),
  ),
  response_types: z
    .unknown()
    .optional()
    .transform(() => undefined),
  redirect_uris: redirectUris,
  post_logout_redirect_uris: redirectUris,
  scope: scopeList.default([]),
  // These fields are stored and returned, but never shown or fetched.
  application_type: z.enum(['web', 'native']).optional(),
  contacts: z.array(text).max(10).optional(),
  logo_uri: webUrl.optional(),
  policy_uri: webUrl.optional(),
  tos_uri: webUrl.optional(),
  software_id: text.optional(),
  software_version: text.optional(),
});

/** The fields that a client's update replaces. What an operator has set beside them stays. */
export const SELF_CHOSEN_FIELDS = Object.keys(fields.shape);

const schema = fields.superRefine((client, ctx) => {
  checkClient(client, ctx);
  if (client.grant_types.some((type) => type !== 'refresh_token')) return;
  const message = `must list authorization_code or the device grant. A self-registered client can have only ${SELF_SERVICE_GRANT_TYPES.join(', ')}`;
  ctx.addIssue({ code: 'custom', path: ['grant_types'], message });
});

/** Drops null and "", which client libraries send for fields that were not set. */
export function withoutBlanks(given: object): Record<string, unknown> {
  return Object.fromEntries(Object.entries(given).filter(([, value]) => value !== null && value !== ''));
}

export function acceptSelfDescription({ registration }: Settings, given: Record<string, unknown>): ClientMetadata {
  const metadata = parse(withoutBlanks(given));
  if (JSON.stringify(metadata).length > MAX_METADATA_BYTES) {
    throw new Refusal(400, 'invalid_client_metadata', `The metadata is larger than ${MAX_METADATA_BYTES / 1024} KB.`);
  }
  const scope = registration.scopes.filter((name) => metadata.scope.includes(name));
  return { ...metadata, scope: scope.length > 0 ? scope : registration.scopes };
}

function parse(given: object): ClientMetadata {
  try {
    return parseOptions(schema, given, '');
  } catch (error) {
    if (!(error instanceof SetupError)) throw error;
    const problems = error.message.replaceAll('\n  - ', ' ').trim();
    // RFC 7591 §3.2.2
    throw new Refusal(
      400,
      problems.startsWith('redirect_uris') ? 'invalid_redirect_uri' : 'invalid_client_metadata',
      problems,
    );
  }
}
