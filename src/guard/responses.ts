import type { Adapter } from './adapter.js';
import { CREDENTIALS_MISSING, type GuardError } from './guard-error.js';
import type { ResourceMetadata } from './metadata.js';

/** What to send instead of running the route. The body is JSON. */
export interface GuardResponse {
  status: number;
  headers: Record<string, string>;
  body: Record<string, unknown>;
}

export interface Challenges {
  adapters: readonly Adapter[];
  metadata?: ResourceMetadata;
}

// RFC 6750 §3.1
const ERRORS: Record<number, string> = { 400: 'invalid_request', 401: 'invalid_token', 403: 'insufficient_scope' };

export function refusalOf(error: GuardError, { adapters, metadata }: Challenges, scope?: string): GuardResponse {
  const { status, code, message } = error;
  // A caller who has not tried yet is told of no error.
  const name = code === CREDENTIALS_MISSING ? undefined : ERRORS[status];
  const params = { error: name, error_description: name && message, scope, resource_metadata: metadata?.url };
  const quoted = Object.entries(params).flatMap(([key, value]) =>
    value ? [`${key}="${value.replace(/[^ !#-[\]-~]/g, '?')}"`] : [],
  );
  const bearer = `Bearer ${quoted.join(', ')}`.trim();

  const offered = [...new Set(adapters.flatMap(({ challenge }) => challenge ?? []))];
  const challenges =
    status === 401 && offered.length > 0 ? offered.map((each) => (each === 'Bearer' ? bearer : each)) : [bearer];
  return {
    status,
    headers: {
      ...(ERRORS[status] && { 'WWW-Authenticate': challenges.join(', ') }),
      'Cache-Control': 'no-store',
      ...error.headers,
    },
    body: {
      error: name ?? errorOutsideRfc(status),
      error_description: message,
      code,
    },
  };
}

function errorOutsideRfc(status: number): string {
  if (status === 401) return 'unauthorized';
  return status === 429 || status >= 500 ? 'temporarily_unavailable' : 'access_denied';
}

/** Anyone may read the metadata, from any origin. */
export function metadataResponse(
  metadata: ResourceMetadata | undefined,
  method: string,
  path: string,
): GuardResponse | undefined {
  if (path !== metadata?.path || !['GET', 'HEAD', 'OPTIONS'].includes(method)) return undefined;
  const headers = {
    'Access-Control-Allow-Origin': '*',
    'Access-Control-Allow-Headers': '*',
    'Cache-Control': 'max-age=300',
  };
  return { status: 200, headers, body: metadata.document };
}
