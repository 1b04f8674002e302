// An upstream provider's claims are untrusted input. Only what passes the checks here is used.

import { userFields } from '../../core/users/settings.js';

export interface Profile {
  name?: string;
  /** An address that the provider has not verified is dropped, so nothing can depend on it. */
  verifiedEmail?: string;
  /** The claim `hd`: the domain of the organization that manages the account. */
  hostedDomain?: string;
}

// This matches control characters, lone surrogates and the marks that reorder bidirectional text.
const UNSHOWABLE = /[\p{Cc}\p{Cs}\p{Bidi_Control}]/gu;

export function toProfile({ name, email, email_verified, hd }: Record<string, unknown>): Profile {
  // Some providers send the flag as text.
  const isVerified = email_verified === true || email_verified === 'true';
  return {
    name: (typeof name === 'string' && name.slice(0, 200).replace(UNSHOWABLE, ' ').trim()) || undefined,
    verifiedEmail: isVerified ? toEmail(email) : undefined,
    hostedDomain: typeof hd === 'string' ? hd.slice(0, 255).toLowerCase() : undefined,
  };
}

function toEmail(claim: unknown): string | undefined {
  const email = userFields.email.safeParse(claim).data;
  // Sign-in compares addresses after NFKC, so a look-alike would take the place of an address that was not verified.
  return email && email === email.normalize('NFKC') && !/\p{Cf}/u.test(email) ? email : undefined;
}

const GOOGLE = 'https://accounts.google.com';
const GMAIL_DOMAINS = ['gmail.com', 'googlemail.com'];

/**
 * Whether the person belongs to one of the domains. Anyone can open a private Google account on a work address, and it
 * stays verified after they have left. Only an account that the organization manages has `hd`, and Gmail needs none.
 */
export function isInDomains(issuer: string, { verifiedEmail, hostedDomain }: Profile, domains: string[]): boolean {
  const domain = verifiedEmail?.split('@')[1]?.toLowerCase() ?? '';
  if (!domains.includes(domain)) return false;
  if (hostedDomain !== undefined) return domains.includes(hostedDomain);
  return issuer !== GOOGLE || GMAIL_DOMAINS.includes(domain);
}

/** OpenID Connect Core §2 */
export function isSubject(sub: string): boolean {
  return /^[ -~]{1,255}$/.test(sub);
}
