/** The scopes of OpenID Connect Core §5.4: what the consent page says of each, and the claims that it releases. */
export const IDENTITY_SCOPES: ReadonlyMap<string, { description: string; claims: string[] }> = new Map([
  ['openid', { description: 'Know who you are', claims: ['sub', 'auth_time', 'amr'] }],
  [
    'profile',
    {
      description: 'See your name and profile',
      claims: [
        ...['name', 'given_name', 'middle_name', 'family_name', 'nickname', 'preferred_username', 'profile'],
        ...['picture', 'website', 'gender', 'birthdate', 'zoneinfo', 'locale', 'updated_at'],
      ],
    },
  ],
  ['email', { description: 'See your email address', claims: ['email', 'email_verified'] }],
  ['address', { description: 'See your postal address', claims: ['address'] }],
  ['phone', { description: 'See your phone number', claims: ['phone_number', 'phone_number_verified'] }],
]);

/** Always tolerated and without effect: a client's `grant_types` decide whether it gets a refresh token. */
export const OFFLINE_ACCESS = 'offline_access';

export function isBuiltInScope(scope: string): boolean {
  return IDENTITY_SCOPES.has(scope) || scope === OFFLINE_ACCESS;
}
