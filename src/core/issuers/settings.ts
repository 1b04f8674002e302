// The outside issuers whose JWTs this server takes: platforms that run workloads, and identity providers for ID-JAGs.

import { z } from 'zod';
import { flag, isInClear, MAX_ITEMS, MAX_URI_LENGTH, text, webUrl } from '../../platform/settings/values.js';
import { clientId, clientMetadata } from '../clients/settings.js';
import { organizationId } from '../organizations/membership.js';

export const issuerId = z
  .string()
  .regex(/^[a-z\d][a-z\d-]{0,39}$/, 'must be up to 40 lower-case letters, digits and -');

export const secureUrl = webUrl
  .refine((value) => !isInClear(value), 'must be https, unless it is on loopback')
  .refine((value) => !/^https?:\/\/[^/]*@/.test(value), 'must have no credentials');

export const issuerUrl = secureUrl
  .refine((value) => /^https?:\/\/[^/@?#]+[^?#]*$/.test(value), 'must have no query or fragment')
  .refine((value) => !value.includes('/.well-known/'), 'must be the issuer itself. Remove /.well-known/ and the rest');

export const trustedIssuerSchema = z
  .strictObject({
    id: issuerId,
    issuer: text.max(MAX_URI_LENGTH),
    jwks_uri: secureUrl.optional(),
    jwks: clientMetadata.jwks,
  })
  .superRefine(({ issuer, jwks, jwks_uri }, ctx) => {
    if (jwks && jwks_uri)
      ctx.addIssue({ code: 'custom', path: ['jwks'], message: 'cannot be given beside jwks_uri. Keep one' });
    // Only discovery needs a URL. Any other issuer is just a name, such as spiffe://example.org.
    const message = jwks || jwks_uri ? undefined : issuerUrl.safeParse(issuer).error?.issues[0]?.message;
    if (message) ctx.addIssue({ code: 'custom', path: ['issuer'], message });
  });

export type TrustedIssuer = z.output<typeof trustedIssuerSchema>;

const idJagRules = z.strictObject({
  clients: z.array(clientId).max(MAX_ITEMS).min(1, 'must name a client. Leave it out to allow all').optional(),
  organization: organizationId.optional(),
  tenant: text.optional(),
  trustSecondFactor: flag.optional(),
});

/** `true` stands for rules that limit nothing. */
export const acceptIdJag = z.union(
  [flag, idJagRules],
  'must be true, false, or a group with any of clients, organization, tenant and trustSecondFactor',
);

export interface IdJagProvider extends TrustedIssuer, z.output<typeof idJagRules> {}

/** `providers` is a feature's setting. */
interface WithProviders {
  trustedIssuers: TrustedIssuer[];
  providers?: (TrustedIssuer & { acceptIdJag?: z.output<typeof acceptIdJag> })[];
}

export function idJagProviders({ providers = [] }: WithProviders): IdJagProvider[] {
  return providers.flatMap(({ id, issuer, acceptIdJag: rules }) =>
    rules ? { id, issuer, ...(rules !== true && rules) } : [],
  );
}
