// What a provider says about a person is a stranger's text. Only what passes here goes any further.
import { userFields } from '../../config/user-schema.js';

export interface Profile {
  name?: string;
  /** One that the provider has not verified is dropped, so nothing can depend on it. */
  verifiedEmail?: string;
}

// Control characters, halves of surrogate pairs, and what reorders the text around it.
const UNSHOWABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}]/gu;

export function toProfile({ name, email, email_verified }: Record<string, unknown>): Profile {
  // Some providers send the flag as text.
  const isVerified = email_verified === true || email_verified === 'true';
  return {
    name: (typeof name === 'string' && name.slice(0, 200).replace(UNSHOWABLE, ' ').trim()) || undefined,
    verifiedEmail: isVerified ? toEmail(email) : undefined,
  };
}

function toEmail(claim: unknown): string | undefined {
  const email = userFields.email.safeParse(claim).data;
  // Sign-in compares addresses after NFKC, so a look-alike would take the place of an address that was not verified.
  return email && email === email.normalize('NFKC') && !/\p{Cf}/u.test(email) ? email : undefined;
}

/** OpenID Connect Core §2 */
export function isSubject(sub: string): boolean {
  return /^[ -~]{1,255}$/.test(sub);
}
