// The assurance level of a sign-in (`acr` and `amr`), and the rules for when a second factor is required.

import type { Queryable } from '../../platform/database/database.js';
import type { Settings } from '../settings/schema.js';
import type { User } from './user.js';

/** The values of `acr`: a single factor, and several. */
export const ACR_VALUES = ['sfa', 'mfa'] as const;

type Amr = readonly string[] | undefined;

/** `amr` has the values of RFC 8176. */
export function hasSecondFactor(amr: Amr): boolean {
  return amr?.includes('mfa') === true;
}

/** Returns undefined if the embedding app did not say how its user signed in. */
export function acrOf(amr: Amr): (typeof ACR_VALUES)[number] | undefined {
  if (!amr?.length) return undefined;
  return hasSecondFactor(amr) ? 'mfa' : 'sfa';
}

/** A client accepts any of its `acr_values`, so one that also lists `sfa` needs no second factor. */
export function asksForSecondFactor(acrValues: string | null): boolean {
  const values = acrValues?.split(' ') ?? [];
  return values.includes('mfa') && !values.includes('sfa');
}

/** Whether the settings or the client require a second factor of this user. This needs no query. */
export function mustGiveSecondFactor(
  { secondFactor }: Settings,
  user: User,
  client?: { metadata: { requireSecondFactor?: boolean } },
): boolean {
  const { required, roles } = secondFactor;
  return required || client?.metadata.requireSecondFactor === true || roles.some((role) => user.roles?.includes(role));
}

/** SQL for whether a subject has set up a second factor, which they must then always give. */
export function selectIsEnrolled(subject: string): string {
  return `exists (select from grantry.factors where factors.subject = ${subject})`;
}

export async function isEnrolled(database: Queryable, subject: string): Promise<boolean> {
  return (await database.query(`select where ${selectIsEnrolled('$1')}`, [subject])).length > 0;
}
