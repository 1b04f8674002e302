export const ADMIN_ROLE = 'admin';
export const ADMIN_API_PATH = '/admin/api/v1';
export const ADMIN_READ = 'grantry:read';
export const ADMIN_WRITE = 'grantry:write';

/**
 * The scopes of the admin API. Only a client that an operator has marked `admin` can have them.
 * The words for each are the message `core.scope.NAME`.
 */
export const ADMIN_SCOPES: ReadonlySet<string> = new Set([ADMIN_READ, ADMIN_WRITE]);

/** No resource may declare one of these. */
export function isReservedScope(scope: string): boolean {
  return scope.startsWith('grantry:');
}
