import { z } from 'zod';
import { text } from '../../../platform/settings/values.js';

const query = z.string().refine((sql) => sql.includes('$1'), "must use $1 for the user's id");

export const sqlSourceSchema = z.strictObject({
  /** With its schema if it needs one, as in `app.users`. */
  table: text.default('users'),
  idColumn: text.default('id'),
  identityColumn: text.default('email'),
  passwordColumn: text.default('password_hash'),
  activeColumn: text.optional(),
  rolesQuery: query.optional(),
  detailsQuery: query.optional(),
});

export type SqlSourceSettings = z.output<typeof sqlSourceSchema>;

export const userSourceSchema = z
  .strictObject({ sql: sqlSourceSchema.optional(), htpasswd: text.optional() })
  .refine(({ sql, htpasswd }) => !sql !== !htpasswd, 'needs either sql or htpasswd');
