import { digest } from '../crypto/digest.js';

/** The server's public address. URLs are built from the configured one, and never from a request header. */
export interface Site {
  issuer: string;
  origin: string;
  /** The issuer's path without a trailing slash: empty, or such as `/auth`. */
  path: string;
  secure: boolean;
  url(path: string, params?: URLSearchParams | Record<string, string>): string;
  cookieName(name: string): string;
}

export function createSite(issuer: string): Site {
  const { origin, pathname, protocol } = new URL(issuer);
  const base = pathname.replace(/\/$/, '');
  const secure = protocol === 'https:';
  // Cookies ignore the port, so the suffix keeps two issuers on one host apart.
  const suffix = Buffer.from(digest(issuer), 'base64url').toString('hex', 0, 3);
  return {
    issuer,
    origin,
    path: base,
    secure,
    url(path: string, params?: URLSearchParams | Record<string, string>): string {
      const query = new URLSearchParams(params).toString();
      return `${origin}${base}${path}${query && `?${query}`}`;
    },
    // __Host- stops a sibling subdomain from planting the cookie.
    cookieName: (name) => `${secure ? '__Host-' : ''}grantry_${name}_${suffix}`,
  };
}
