// A user as a row of a file.
import { z } from 'zod';
import { ADMIN_ROLE } from '../config/admin-scopes.js';
import { isStorable, userFields } from '../config/user-schema.js';
import { importedHash, parseRow, toJson, toList, yesOrNo } from './cells.js';
import { defineColumns, type Row } from './columns.js';
import type { Report } from './report.js';

// 1.23457E+17 or 42.0, which would give the user another sub.
const AS_NUMBER = /^(\d([.,]\d+)?E\+\d+|\d+[.,]0+)$/;

const digits = (value: unknown): unknown => (Number.isSafeInteger(value) ? String(value) : value);

const fields = z.object({
  id: z.preprocess(digits, userFields.id).optional(),
  email: userFields.email,
  username: z.preprocess(digits, userFields.username).optional(),
  password_hash: importedHash.optional(),
  name: userFields.name,
  roles: z.preprocess((value) => toList(value, /[,;|\n]/), userFields.roles).default([]),
  active: yesOrNo.optional(),
  email_verified: yesOrNo.default(false),
  details: z
    .preprocess(toJson, z.record(z.string(), z.unknown(), 'must be a JSON object'))
    .refine((details) => isStorable(details), 'holds NUL or half a surrogate pair, or is nested too deeply')
    .default({}),
});

export const USER_COLUMNS = defineColumns(Object.keys(fields.shape), ['password_hash'], {
  user_id: 'id',
  email_address: 'email',
  password: 'password_hash',
  hash: 'password_hash',
  full_name: 'name',
  role: 'roles',
  is_active: 'active',
  enabled: 'active',
});

export type ImportedUser = z.output<typeof fields> & { line: number };

export function toImportedUser(row: Row, report: Report): ImportedUser | undefined {
  const { line, cells } = row;
  const user = parseRow(fields, row, report);
  if (!user) return undefined;
  if (!user.email && !user.username) return void report.problem(line, 'A user needs an email or a username.');
  if (row.isCsv && AS_NUMBER.test(user.id ?? ''))
    return void report.problem(
      line,
      'A spreadsheet has rewritten the id as a number. Save it as text, or use JSON lines.',
    );
  if (!user.password_hash)
    report.tally(line, 'There is no password hash, so the user needs a new password to sign in.');
  if ('active' in cells && user.active === undefined) report.tally(line, 'active is empty, and was taken as true.');
  if (user.roles.includes(ADMIN_ROLE)) report.tally(line, `The role ${ADMIN_ROLE} lets the user manage this server.`);
  // "Site admin" must not become the role admin.
  if (typeof cells.roles === 'string' && user.roles.some((role) => role.includes(' ')))
    report.tally(line, 'A role has a space in it, and was kept as one. Put commas between roles.');
  return { ...user, roles: [...new Set(user.roles)], line };
}
