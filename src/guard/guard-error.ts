/** Why the guard turned a request away, and how to answer it. */
export class GuardError extends Error {
  override name = 'GuardError';

  constructor(
    readonly status: number,
    readonly code: string,
    description: string,
    readonly headers: Record<string, string> = {},
    options?: ErrorOptions,
  ) {
    super(description, options);
  }
}

/** RFC 6750 §3.1 */
export function invalidToken(description: string, headers: Record<string, string> = {}): GuardError {
  const challenge = `Bearer error="invalid_token", error_description="${description}"`;
  return new GuardError(401, 'invalid_token', description, { 'WWW-Authenticate': challenge, ...headers });
}

/** Not 401: the token may well be good, and a client that is told otherwise throws it away. */
export function issuerUnavailable(cause: unknown): GuardError {
  const description = 'The API cannot reach its authorization server. Try again shortly.';
  return new GuardError(503, 'temporarily_unavailable', description, { 'Retry-After': '5' }, { cause });
}
