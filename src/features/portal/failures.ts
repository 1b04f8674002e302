// The log's causes are written for the operator, and can name another client or say what became of a user. So a
// developer reads what the caller was told, and the log's cause only where that is about the app alone.

import { phrase, type Text } from '../../platform/i18n/phrase.js';
import type { AccountDeps } from '../account/index.js';

const ABOUT_THE_APP_ALONE = ['invalid_client', 'invalid_redirect_uri', 'unsupported_grant_type'];

interface Failure {
  at: string;
  requestId: string;
  path: string;
  error: string;
  cause?: Text;
}

export async function failuresOf({ audit }: AccountDeps, clientId: string): Promise<Failure[]> {
  return (await audit.clientFailures.list(clientId)).map(({ at, requestId, path, error, cause, description }) => {
    const told = error === 'inactive' ? phrase('portal.failures.inactive') : description;
    return { at, requestId, path, error, cause: ABOUT_THE_APP_ALONE.includes(error) ? cause : told };
  });
}
