import type { errors } from 'oidc-provider';
import type { Failure } from '../call.js';
import type { ProviderDeps } from '../deps.js';

/** What we can add to a refusal of the provider's. */
export interface Explanation {
  /** Where the RFC names another error than the provider gives. */
  error?: string;
  /** Safe for the caller. */
  description?: string;
  /** For the log. */
  cause?: string;
  fix?: string;
}

/** Undefined for a failure of another kind. */
export type Explainer = (
  failure: Failure,
  deps: ProviderDeps,
) => Promise<Explanation | undefined> | Explanation | undefined;

/** The provider's own words, down to the innermost cause. */
export function causeOf(error: errors.OIDCProviderError): string {
  const parts = [error.error_description];
  let inner: unknown = error;
  // The message of JSON.parse's error can quote a token.
  while (inner instanceof Error && !(inner.cause instanceof SyntaxError)) {
    parts.push(Object(inner).error_detail ?? ('error' in inner ? undefined : inner.message));
    inner = inner.cause;
  }
  return [...new Set(parts)].filter(Boolean).join(': ') || error.error;
}
