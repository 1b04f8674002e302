import { z } from 'zod';
import { scopeList } from '../../core/resources/scope-schemas.js';
import { type CodeFacts, duplicates, REPLACED_STORE } from '../../core/settings/references.js';
import type { Settings } from '../../core/settings/schema.js';
import { signUpRoles } from '../../core/users/settings.js';
import type { Problem } from '../../platform/settings/parse.js';
import { flag, isInClear, text, webUrl } from '../../platform/settings/values.js';

const issuer = webUrl
  .refine((value) => !isInClear(value), 'must be https, unless it is on loopback')
  .refine((value) => /^https?:\/\/[^/@?#]+[^?#]*$/.test(value), 'must have no query or fragment')
  .refine((value) => !/^https?:\/\/[^/]*@/.test(value), 'must have no credentials')
  .refine((value) => !value.includes('/.well-known/'), 'must be the issuer itself. Remove /.well-known/ and the rest');

const domain = text.toLowerCase().regex(/^([a-z\d-]+\.)*[a-z\d-]+$/, 'must be a domain such as example.com');

const providerSchema = z.strictObject({
  id: z.string().regex(/^[a-z\d][a-z\d-]{0,39}$/, 'must be up to 40 lower-case letters, digits and -'),
  name: text,
  issuer,
  client_id: text,
  client_secret: text,
  token_endpoint_auth_method: z.enum(['client_secret_basic', 'client_secret_post']).default('client_secret_basic'),
  scope: scopeList
    .refine((scopes) => scopes.includes('openid'), 'must include openid')
    .prefault('openid email profile'),
  signUp: z
    .strictObject({
      enabled: flag.default(false),
      // An empty list, such as a template may produce, must not let everyone in.
      emailDomains: z.array(domain).min(1, 'must not be empty. Leave it out to allow any').optional(),
      roles: signUpRoles,
    })
    .prefault({}),
});

export const PROVIDER_SETTINGS = { providers: z.array(providerSchema).default([]) };

declare module '../../core/settings/schema.js' {
  interface FeatureSettings extends Readonly<typeof PROVIDER_SETTINGS> {}
}

export function* checkProviders({ providers }: Settings, { hasUserSource }: CodeFacts): Iterable<Problem> {
  yield* duplicates('providers', providers, { id: ({ id }) => id, issuer: (provider) => provider.issuer });
  for (const [index, { signUp }] of providers.entries()) {
    if (signUp.enabled && hasUserSource)
      yield { path: ['providers', index, 'signUp'], message: `creates users in ${REPLACED_STORE}` };
  }
}

export type ProviderSettings = z.output<typeof providerSchema>;
