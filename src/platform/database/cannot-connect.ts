// What to tell an operator whose first connection to PostgreSQL has failed.

import { errorCode, SetupError } from '../settings/setup-error.js';
import type { Pool } from './database.js';

const UNTRUSTED = "Its certificate is not trusted. Add sslrootcert=<the file of its CA's certificate> to DATABASE_URL.";

const CONNECTION_FIXES: Record<string, string> = {
  DEPTH_ZERO_SELF_SIGNED_CERT: UNTRUSTED,
  SELF_SIGNED_CERT_IN_CHAIN: UNTRUSTED,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: UNTRUSTED,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: UNTRUSTED,
  ECONNREFUSED: 'Nothing listens there. Start PostgreSQL, or correct the host and port in DATABASE_URL.',
  ENOTFOUND: 'The host name is unknown. Correct it in DATABASE_URL.',
  ERR_INVALID_URL: 'DATABASE_URL is not a valid URL. Percent-encode characters such as # / ? in its password.',
  '28P01': 'It refused the user name or password. Correct them in DATABASE_URL.',
  '3D000': 'That database does not exist. Create it, or correct its name in DATABASE_URL.',
};

export function cannotConnect(target: string | Pool, error: unknown): SetupError {
  const url = typeof target === 'string' ? URL.parse(target) : null;
  // With a stray "/", "?" or "#" in the password, part of it would be taken for the host or the path.
  const place = url && !`${url.pathname}${url.search}${url.hash}`.includes('@') ? ` at ${url.host}${url.pathname}` : '';
  const { cause, message } = error instanceof Error ? error : new Error(String(error));
  const fix =
    CONNECTION_FIXES[errorCode(cause) ?? ''] ?? `${message}. Check DATABASE_URL, and that PostgreSQL is running.`;
  return new SetupError(`Cannot connect to the PostgreSQL database${place}. ${fix}`);
}
