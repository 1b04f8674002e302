export const DEVICE_CODE = 'urn:ietf:params:oauth:grant-type:device_code';
export const CIBA = 'urn:openid:params:grant-type:ciba';
export const JWT_BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer';
export const TOKEN_EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';

const SELF_SERVICE = ['authorization_code', 'refresh_token', DEVICE_CODE] as const;
const BASE = [...SELF_SERVICE, 'client_credentials'] as const;
const BUILT_IN = [...BASE, CIBA, TOKEN_EXCHANGE, JWT_BEARER, 'password', 'implicit'] as const;

/** The grant types that a self-registered client can have. Each needs a user's consent in a browser. */
export const SELF_SERVICE_GRANT_TYPES: readonly string[] = SELF_SERVICE;

/** The grant types that the server offers whether or not a client lists them. */
export const BASE_GRANT_TYPES: readonly string[] = BASE;

/** The built-in grant types. */
export type GrantType = (typeof BUILT_IN)[number];

export const GRANT_TYPES: readonly string[] = BUILT_IN;
