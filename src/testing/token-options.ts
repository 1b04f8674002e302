// This is apart from mint.ts, whose types reach oidc-provider's. An app that uses `grantry/testing` does not have those.

export interface TokenOptions {
  /** Seconds. A negative number gives a token that has expired. */
  expiresIn?: number;
  /** Added last, so they can replace any claim. */
  claims?: Record<string, unknown>;
}
