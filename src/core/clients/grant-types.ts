export const DEVICE_CODE = 'urn:ietf:params:oauth:grant-type:device_code';
export const TOKEN_EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';

/** Those that a self-registered client can have: each needs a user to agree in a browser. */
export const SELF_SERVICE_GRANT_TYPES: readonly string[] = ['authorization_code', 'refresh_token', DEVICE_CODE];

/** Those that the server offers whether or not a client lists them. */
export const STANDING_GRANT_TYPES: readonly string[] = [...SELF_SERVICE_GRANT_TYPES, 'client_credentials'];

export const GRANT_TYPES: readonly string[] = [...STANDING_GRANT_TYPES, TOKEN_EXCHANGE, 'password', 'implicit'];
