// Detects that pg would connect to another machine without TLS only because nothing says otherwise. This follows pg's
// own order: the URL, then a pool's options, then the process's PGHOST and PGSSLMODE. pg never sees `.env`.

import { parse } from 'pg-connection-string';
import { isLoopbackHost } from '../http/address.js';
import type { Pool } from './database.js';

// pg takes any other value of PGSSLMODE, such as a typo, as no TLS.
const SSL_MODES = ['disable', 'prefer', 'require', 'verify-ca', 'verify-full', 'no-verify'];

interface ConnectionOptions {
  connectionString?: string;
  host?: string | null;
  ssl?: unknown;
  /** A transport of the app's own, such as a cloud provider's connector. */
  stream?: unknown;
}

export function isTlsUnstated(database: string | Pool, variables: NodeJS.ProcessEnv): boolean {
  const options = optionsOf(database);
  if (!options || options.stream) return false;
  const host = options.host || variables.PGHOST || 'localhost';
  const isUnixSocket = host.startsWith('/');
  if (isUnixSocket || isLoopbackHost(host)) return false;
  return options.ssl === undefined ? !SSL_MODES.includes(variables.PGSSLMODE ?? '') : options.ssl === '';
}

/** Returns undefined if pg cannot read the URL or a file that it names. Connecting then fails and reports the cause. */
function optionsOf(database: string | Pool): ConnectionOptions | undefined {
  const given: ConnectionOptions =
    typeof database === 'string' ? { connectionString: database } : (Reflect.get(database, 'options') ?? {});
  try {
    return { ...given, ...(given.connectionString && parse(given.connectionString)) };
  } catch {
    return undefined;
  }
}
