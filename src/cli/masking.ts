// Which settings may be shown. A text is masked unless it is known to be harmless, so a new setting starts out hidden.

import { clientFields } from '../core/clients/settings.js';
import { BUILT_IN_MODULES } from '../server/features.js';

export const MASK = '********';

/** Paths without the places in lists. Each also covers what is under it. */
const HARMLESS = [
  ...['issuer', 'mountPath', 'host', 'schema', 'dataDir', 'branding', 'messages', 'log', 'privateNetworks'],
  ...['tokens.bindTo', 'sessions.bindTo', 'modules.module', 'secondFactor'],
  ...['registration.scopes', 'registration.privateNetworks', 'userSource.sql', 'userSource.htpasswd'],
  ...['id', 'name', 'scopes', 'optionalScopes', 'clients', 'introspectors', 'signingAlg'].map(
    (key) => `resources.${key}`,
  ),
  ...['id', 'email', 'username', 'name', 'roles'].map((key) => `users.${key}`),
  ...['client_id', ...Object.keys(clientFields.shape)].map((key) => `clients.${key}`),
  ...BUILT_IN_MODULES.flatMap(({ publicSettings = [] }) => publicSettings),
];

/** Only their owner knows what is in these, where even a number can be a PIN. */
const FREE_FORM = ['modules.settings', 'users.details'];

const SECRET_NAME = /secret|pass|pwd|token|key|credential|private|salt|dsn|hook/i;
const PLAIN_NAME = /(^|_)(url|uri|host|port|issuer|origin|domain|name|id|email|dir|path|ttl|level|scopes?)$/i;

export const isSecretVariable = (name: string): boolean => SECRET_NAME.test(name) || !PLAIN_NAME.test(name);

/** `value` is a single value, or a list of them. */
export function mask(path: PropertyKey[], value: unknown): unknown {
  if (Array.isArray(value)) return value.map((item) => mask(path, item));
  const key = path.filter((part) => typeof part === 'string').join('.');
  const isUnder = (group: string): boolean => `${key}.`.startsWith(`${group}.`);
  if (value === null || typeof value === 'boolean') return value;
  if (FREE_FORM.some(isUnder)) return MASK;
  if (typeof value !== 'string') return value;
  if (key === 'database') return maskDatabase(value);
  if (!HARMLESS.some(isUnder)) return MASK;
  // An address can carry credentials, before its host or in its query.
  return value.replace(/(:\/\/)[^/\s]*@/g, `$1${MASK}@`).replace(/([?&][^=&\s]+=)[^&\s]+/g, `$1${MASK}`);
}

function maskDatabase(value: string): string {
  const url = URL.parse(value);
  // With a stray "/", "?" or "#" in the password, part of it is taken for something else.
  if (!url || url.hash || `${url.pathname}${url.search}`.includes('@')) return MASK;
  if (url.password) url.password = MASK;
  for (const name of new Set(url.searchParams.keys())) {
    if (!['sslmode', 'host', 'port', 'user'].includes(name)) url.searchParams.set(name, MASK);
  }
  return url.href;
}
