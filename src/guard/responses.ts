import { type Adapter, type GuardRequest, schemeOf } from './adapter.js';
import { CREDENTIALS_MISSING, type GuardError, PROOF_INVALID, PROOF_REPLAYED, STEP_UP_NEEDED } from './guard-error.js';
import type { ResourceMetadata } from './metadata.js';
import type { Requirements } from './requirements.js';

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

export function refusalOf(
  error: GuardError,
  request: GuardRequest,
  { adapters, metadata }: Challenges,
  { scopes, acr, maxAge }: Requirements,
): GuardResponse {
  const { status, code, message } = error;
  const name = errorNameOf(error);
  const offered = [...new Set(adapters.flatMap(({ challenge }) => challenge ?? []))];
  // The error goes with the scheme that the caller used (RFC 9449 §7.2), or else with the one that it should use.
  const dpop = offered.find((each) => each.startsWith('DPoP '));
  const used = dpop && (schemeOf(request) === 'dpop' || !offered.includes('Bearer')) ? dpop : 'Bearer';
  const params = {
    error: name,
    error_description: name && message,
    scope: scopes?.join(' '),
    // RFC 9470 §3
    ...(code === STEP_UP_NEEDED && { acr_values: acr?.join(' '), max_age: maxAge?.toString() }),
    resource_metadata: metadata?.url,
  };
  const challenges = (status === 401 && offered.length > 0 ? offered : [used]).map((each) =>
    each === used ? withParams(each, params) : each,
  );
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

function errorNameOf({ status, code }: GuardError): string | undefined {
  // A request without credentials gets no error code (RFC 6750 §3.1).
  if (code === CREDENTIALS_MISSING) return undefined;
  if (code === STEP_UP_NEEDED) return 'insufficient_user_authentication';
  return code === PROOF_INVALID || code === PROOF_REPLAYED ? 'invalid_dpop_proof' : ERRORS[status];
}

function withParams(challenge: string, params: Record<string, string | undefined>): string {
  const quoted = Object.entries(params).flatMap(([key, value]) =>
    value ? [`${key}="${value.replace(/[^ !#-[\]-~]/g, '?')}"`] : [],
  );
  if (quoted.length === 0) return challenge;
  return `${challenge}${challenge.includes(' ') ? ',' : ''} ${quoted.join(', ')}`;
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
