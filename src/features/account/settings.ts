import { z } from 'zod';
import { scopeList } from '../../core/resources/scope-schemas.js';
import { flag, wholeNumber } from '../../platform/settings/values.js';

export const accountSchema = z.strictObject({
  allowDeletion: flag.default(true),
  // None unless listed: an API may have scopes that are meant for its own machines, which no user could otherwise get.
  apiKeys: z.strictObject({ scopes: scopeList.default([]), perUser: wholeNumber(1, 100).default(10) }).prefault({}),
});
