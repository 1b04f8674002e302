import type { z } from 'zod';
import { AUDIT_OPERATIONS } from '../audit/operations.js';
import { CLIENT_OPERATIONS } from '../clients/operations.js';
import { KEY_OPERATIONS } from '../keys/operations.js';
import { RESOURCE_OPERATIONS } from '../resources/operations.js';
import { SESSION_OPERATIONS } from '../sessions/operations.js';
import { USER_OPERATIONS } from '../users/operations.js';

export const CORE_OPERATIONS = {
  ...CLIENT_OPERATIONS,
  ...USER_OPERATIONS,
  ...RESOURCE_OPERATIONS,
  ...SESSION_OPERATIONS,
  ...KEY_OPERATIONS,
  ...AUDIT_OPERATIONS,
};

/** The built-in operations by name. Each feature merges its own into this interface, so that `perform` is typed. */
export interface Operations extends Readonly<typeof CORE_OPERATIONS> {}

export type OperationName = keyof Operations;
export type ResultOf<Name extends OperationName> = z.output<Operations[Name]['output']>;
