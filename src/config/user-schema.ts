import { z } from 'zod';
import { flag, text } from './values.js';

// JSON.stringify escapes these two, and jsonb takes neither.
const isStorable = (value: unknown): boolean =>
  !/\\u(0000|d[89a-f])/.test(JSON.stringify(value).replaceAll('\\\\', ''));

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
    .refine(isStorable, 'must not contain NUL or half a surrogate pair')
    .default({}),
};

export const userSchema = z
  .strictObject({ ...userFields, password: text.min(8, 'must have at least 8 characters') })
  .refine((value) => value.email ?? value.username, 'needs an email or a username');
