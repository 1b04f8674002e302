import { z } from 'zod';
import { duration, flag, networks, text } from '../../platform/settings/values.js';
import { scopeList } from '../resources/scope-schemas.js';

export const registrationSchema = z.strictObject({
  enabled: flag.default(false),
  // An empty list, as from a template, must not open registration to everyone.
  initialAccessTokens: z
    .array(text.min(32, 'must have at least 32 characters. Make one with: openssl rand -hex 32'))
    .min(1, 'must not be empty. Leave it out to let anyone register')
    .optional(),
  metadataDocuments: flag.default(false),
  allowEndpointAudience: flag.default(false),
  scopes: scopeList.default(['openid', 'profile', 'email']),
  unusedTtl: duration().prefault('24h'),
  privateNetworks: networks,
});
