import { z } from 'zod';
import { flag, text } from './values.js';

/** PostgreSQL's JSON holds no NUL and no half of a character, in a name or in a value. */
function isStorable(value: unknown): boolean {
  if (typeof value === 'string') return !value.includes('\0') && !/\p{Cs}/u.test(value);
  return (
    typeof value !== 'object' ||
    Object.entries(value ?? {})
      .flat()
      .every(isStorable)
  );
}

/** A user of the built-in store, wherever one is described. */
export const userFields = {
  id: text.max(255).optional(),
  email: text
    .trim()
    .max(254)
    .regex(/^[^\s@]+@[^\s@]+$/, 'must be an email address')
    .optional(),
  emailVerified: flag.default(false),
  username: text.trim().min(1, 'must not be empty').max(254).optional(),
  name: text.max(255).optional(),
  roles: z.array(text.max(100)).max(100).default([]),
  details: z
    .record(z.string(), z.json())
    .refine(isStorable, 'must not contain a NUL or a broken character')
    .default({}),
};

export const userSchema = z
  .strictObject({ ...userFields, password: text.min(8, 'must have at least 8 characters') })
  .refine((value) => value.email ?? value.username, 'needs an email or a username');
