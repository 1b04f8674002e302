// An API could not tell a user's tokens and keys from those of a client with the same id (RFC 9700 §4.15). A disabled
// client counts, as it may come back. One that registered itself does not: it gets no token of its own.
import type { Settings } from '../settings/schema.js';

export interface SubjectCollision {
  hasStoredNamesake: boolean;
}

/** A column that another query can bring along. */
export function selectSubjectCollision(subject: string): string {
  return `exists (select from grantry.clients where clients.id = ${subject} and source in ('operator', 'portal'))
    as "hasStoredNamesake"`;
}

export function hasSubjectCollision(
  { clients }: Settings,
  userId: string,
  { hasStoredNamesake }: SubjectCollision,
): boolean {
  return hasStoredNamesake || clients.some(({ client_id }) => client_id === userId);
}
