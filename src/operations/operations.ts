import type { z } from 'zod';
import { API_KEY_OPERATIONS } from './api-keys.js';
import { CLIENT_SECRET_OPERATIONS } from './client-secrets.js';
import { CLIENT_OPERATIONS } from './clients.js';
import { importApiKeys } from './import-api-keys.js';
import { importMezzio } from './import-mezzio.js';
import { INSIGHT_OPERATIONS } from './insight.js';
import { inviteUser } from './invite.js';
import { KEY_OPERATIONS } from './keys.js';
import { RESOURCE_OPERATIONS } from './resources.js';
import { SESSION_OPERATIONS } from './sessions.js';
import { TRANSFER_OPERATIONS } from './transfer.js';
import { USER_ACCESS_OPERATIONS } from './user-access.js';
import { USER_OPERATIONS } from './users.js';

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
