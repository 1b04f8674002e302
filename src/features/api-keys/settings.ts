import { z } from 'zod';
import { lifetime, wholeNumber } from '../../platform/settings/values.js';

const ALPHABET = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_';

const shared = {
  prefix: z.string().regex(/^[\w-]{1,64}$/, 'must be 1 to 64 letters, digits, _ or -'),
  identifierLength: wholeNumber(8, 64).default(8),
  // bcrypt reads at most 72 bytes.
  secretLength: wholeNumber(24, 72).default(32),
  alphabet: z
    .string()
    // A dot would make a key look like a JWT.
    .regex(/^[!-\-/-~]{16,}$/, 'must list at least 16 ASCII characters, each written out, and no dot or space')
    .refine((characters) => new Set(characters).size === characters.length, 'must list each character once')
    .default(ALPHABET),
};

const fallback = z
  .strictObject({ ...shared, secretLength: wholeNumber(16, 72).optional(), version: wholeNumber(1, 2).default(2) })
  .transform((format) => ({ ...format, secretLength: format.secretLength ?? (format.version === 1 ? 16 : 32) }));

export const API_KEY_SETTINGS = {
  apiKeys: z
    .strictObject({
      ...shared,
      prefix: shared.prefix.default('grantry'),
      ttl: lifetime.prefault('365d'),
      fallbacks: z.array(fallback).default([]),
    })
    .prefault({}),
};

declare module '../../core/settings/schema.js' {
  interface FeatureSettings extends Readonly<typeof API_KEY_SETTINGS> {}
}

export type KeyFormat = Omit<z.output<typeof fallback>, 'version'> & { version?: number };
