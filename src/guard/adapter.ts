export interface GuardRequest {
  method: string;
  url: string;
  /** A header by its lower-case name. */
  header(name: string): string | undefined;
}

/** Who is calling. A client that acts for itself is its own user: `id` equals `clientId`. */
export interface GuardUser {
  readonly id: string;
  /** The email or username where the credential has one, or else the id. */
  readonly identity: string;
  readonly roles: readonly string[];
  readonly scopes: readonly string[];
  /** All the claims of the credential. */
  readonly details: Readonly<Record<string, unknown>>;
  /** The client that the user came through. */
  readonly clientId?: string;
}

/** One kind of credential. */
export interface Adapter {
  /** What `WWW-Authenticate` offers to a request without credentials. */
  challenge?: string;
  /** Undefined if the request has no credential of this kind. Throws a `GuardError` for one that is not good. */
  authenticate(request: GuardRequest): Promise<GuardUser | undefined>;
}

export function freezeDeeply<Value>(value: Value): Value {
  if (typeof value === 'object' && value !== null && !Object.isFrozen(value)) {
    for (const inner of Object.values(Object.freeze(value))) freezeDeeply(inner);
  }
  return value;
}
