import { digest } from '../crypto/digest.js';

/** Where the server is, as the world sees it. Public URLs come from the issuer, never from a request header. */
export interface Site {
  issuer: string;
  origin: string;
  /** The issuer's path without a trailing slash: empty, or such as `/auth`. */
  path: string;
  secure: boolean;
  url(path: string, params?: URLSearchParams | Record<string, string>): string;
  cookieName(name: string): string;
}

export const PATHS = {
  authorize: '/oauth2/authorize',
  token: '/oauth2/token',
  introspect: '/oauth2/introspect',
  revoke: '/oauth2/revoke',
  revocations: '/oauth2/revocations',
  par: '/oauth2/par',
  register: '/oauth2/register',
  deviceAuthorization: '/oauth2/device/authorize',
  device: '/oauth2/device',
  userinfo: '/oauth2/userinfo',
  jwks: '/oauth2/jwks',
  logout: '/oauth2/logout',
  confirmLogout: '/oauth2/logout/confirm',
  login: '/oauth2/login',
  consent: '/oauth2/consent',
  assets: '/oauth2/assets',
  openidConfiguration: '/.well-known/openid-configuration',
  oauthMetadata: '/.well-known/oauth-authorization-server',
  account: '/account',
} as const;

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
