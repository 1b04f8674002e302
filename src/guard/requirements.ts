import type { GuardUser } from './adapter.js';
import { credentialsMissing, GuardError } from './guard-error.js';

/** The caller must have every one. */
export interface Requirements {
  scopes?: readonly string[];
  roles?: readonly string[];
}

export function unmetRequirement(
  user: GuardUser | undefined,
  { scopes = [], roles = [] }: Requirements,
): GuardError | undefined {
  if (!user) return scopes.length + roles.length > 0 ? credentialsMissing() : undefined;
  const scope = scopes.find((each) => !user.scopes.includes(each));
  if (scope !== undefined) return new GuardError(403, 'scope_missing', `This needs the scope ${scope}.`);
  const role = roles.find((each) => !user.roles.includes(each));
  return role === undefined ? undefined : new GuardError(403, 'role_missing', `This needs the role ${role}.`);
}

/** A misspelled key would require nothing. */
export function checkRequirements(requirements: Requirements): void {
  for (const [key, value] of Object.entries(requirements)) {
    if (['scopes', 'roles'].includes(key) && Array.isArray(value)) continue;
    throw new TypeError(`The requirement ${key} is not understood. Give lists, as in { scopes: ['a'], roles: ['b'] }.`);
  }
}
