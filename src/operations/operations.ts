import { createApiKey, listApiKeys, revokeApiKey, rollApiKey } from './api-keys.js';
import { importApiKeys } from './import-api-keys.js';

/** Every operation, by the name under which the CLI asks a running server for it. */
export const OPERATIONS = {
  'api-keys create': createApiKey,
  'api-keys list': listApiKeys,
  'api-keys roll': rollApiKey,
  'api-keys revoke': revokeApiKey,
  'api-keys import': importApiKeys,
} as const;

export type OperationName = keyof typeof OPERATIONS;
export type ResultOf<Name extends OperationName> = Awaited<ReturnType<(typeof OPERATIONS)[Name]>>;
