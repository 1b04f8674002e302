/** The scopes of OpenID Connect Core §5.4, with the claims that each releases. Its words are the message `core.scope.NAME`. */
export const IDENTITY_SCOPES: ReadonlyMap<string, { claims: string[] }> = new Map([
  ['openid', { claims: ['sub', 'auth_time', 'amr', 'acr'] }],
  [
    'profile',
    {
      claims: [
        ...['name', 'given_name', 'middle_name', 'family_name', 'nickname', 'preferred_username', 'profile'],
        ...['picture', 'website', 'gender', 'birthdate', 'zoneinfo', 'locale', 'updated_at'],
      ],
    },
  ],
  ['email', { claims: ['email', 'email_verified'] }],
  ['address', { claims: ['address'] }],
  ['phone', { claims: ['phone_number', 'phone_number_verified'] }],
]);

/** Always tolerated and without effect: a client's `grant_types` decide whether it gets a refresh token. */
export const OFFLINE_ACCESS = 'offline_access';

export function isBuiltInScope(scope: string): boolean {
  return IDENTITY_SCOPES.has(scope) || scope === OFFLINE_ACCESS;
}
