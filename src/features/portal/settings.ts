import { z } from 'zod';
import { BASE_GRANT_TYPES } from '../../core/clients/grant-types.js';
import { isReservedScope } from '../../core/resources/admin-scopes.js';
import { scopeList } from '../../core/resources/scope-schemas.js';
import { flag, text, wholeNumber } from '../../platform/settings/values.js';

const grantType = text.refine(
  (type) => BASE_GRANT_TYPES.includes(type),
  `must be one of ${BASE_GRANT_TYPES.join(', ')}`,
);

const portalSchema = z.strictObject({
  enabled: flag.default(false),
  // An empty list, such as a template may produce, must not open the portal to everyone.
  roles: z.array(text).min(1, 'must not be empty. Leave it out to let every user in').optional(),
  grantTypes: z
    .array(grantType)
    .refine((types) => types.some((type) => type !== 'refresh_token'), 'must list a grant type beside refresh_token')
    .default(['authorization_code', 'refresh_token']),
  scopes: scopeList
    .refine((scopes) => scopes.length > 0, 'must not be empty')
    .refine(
      (scopes) => !scopes.some(isReservedScope),
      "must not name an admin scope, which no developer's app can have",
    )
    .default(['openid', 'profile', 'email']),
  appsPerUser: wholeNumber(1, 100).default(5),
  approval: flag.default(false),
});

export const PORTAL_SETTINGS = { portal: portalSchema.prefault({}) };

declare module '../../core/settings/schema.js' {
  interface FeatureSettings extends Readonly<typeof PORTAL_SETTINGS> {}
}
