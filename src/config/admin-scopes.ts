export const ADMIN_ROLE = 'admin';
export const ADMIN_API_PATH = '/admin/api/v1';
export const ADMIN_READ = 'grantry:read';
export const ADMIN_WRITE = 'grantry:write';

/** The scopes of the admin API. Only a client that an operator has marked `admin` can have them. */
export const ADMIN_SCOPES: ReadonlyMap<string, string> = new Map([
  [ADMIN_READ, 'See all clients, users, keys and the audit log of this server'],
  [ADMIN_WRITE, 'See and change all clients, users and keys of this server'],
]);

/** No resource may declare one of these. */
export function isReservedScope(scope: string): boolean {
  return scope.startsWith('grantry:');
}
