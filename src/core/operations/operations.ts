import type { z } from 'zod';
import { importApiKeys } from '../../features/api-keys/import.js';
import { API_KEY_OPERATIONS } from '../../features/api-keys/operations.js';
import { importMezzio } from '../../features/import-export/import-mezzio.js';
import { TRANSFER_OPERATIONS } from '../../features/import-export/operations.js';
import { inviteUser } from '../../features/mail/invite.js';
import { INSIGHT_OPERATIONS } from '../audit/operations.js';
import { CLIENT_OPERATIONS } from '../clients/operations.js';
import { CLIENT_SECRET_OPERATIONS } from '../clients/secret-operations.js';
import { KEY_OPERATIONS } from '../keys/operations.js';
import { RESOURCE_OPERATIONS } from '../resources/operations.js';
import { SESSION_OPERATIONS } from '../sessions/operations.js';
import { USER_ACCESS_OPERATIONS } from '../users/access-operations.js';
import { USER_OPERATIONS } from '../users/operations.js';

/** Every operation, by its name on the command line and in the audit log. */
export const OPERATIONS = {
  ...CLIENT_OPERATIONS,
  ...CLIENT_SECRET_OPERATIONS,
  ...USER_OPERATIONS,
  'users invite': inviteUser,
  ...USER_ACCESS_OPERATIONS,
  ...RESOURCE_OPERATIONS,
  ...SESSION_OPERATIONS,
  ...API_KEY_OPERATIONS,
  'api-keys import': importApiKeys,
  ...TRANSFER_OPERATIONS,
  'import mezzio': importMezzio,
  ...KEY_OPERATIONS,
  ...INSIGHT_OPERATIONS,
} as const;

export type OperationName = keyof typeof OPERATIONS;
export type ResultOf<Name extends OperationName> = z.output<(typeof OPERATIONS)[Name]['output']>;
