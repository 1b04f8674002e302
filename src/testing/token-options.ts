export interface TokenOptions {
  /** Seconds. A negative number gives a token that has expired. */
  expiresIn?: number;
  /** Added last, so they can replace any claim. */
  claims?: Record<string, unknown>;
}
