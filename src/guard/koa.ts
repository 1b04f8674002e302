import type { Context, Middleware } from 'koa';
import { type Adapter, freezeDeeply, type GuardRequest, type GuardUser } from './adapter.js';
import { GuardError } from './guard-error.js';

export interface AuthenticateOptions {
  /** Paths that need no credentials, each spelled exactly. */
  passthrough?: readonly string[];
}

type GuardMiddleware = Middleware<{ user: GuardUser }>;

// requireScope trusts only this, never a `ctx.state.user` that other middleware has set.
const authenticated = new WeakMap<Context, GuardUser>();

/** Sets `ctx.state.user` from the first adapter that finds its kind of credential, or answers the request. */
export function authenticate(
  adapters: readonly Adapter[],
  { passthrough = [] }: AuthenticateOptions = {},
): GuardMiddleware {
  if (!Array.isArray(adapters) || adapters.length === 0) {
    throw new TypeError('authenticate() takes a list of adapters, such as [bearer({ issuer, audience })].');
  }
  return async function authenticate(ctx, next): Promise<void> {
    if (passthrough.includes(ctx.path)) return next();
    try {
      const request = {
        method: ctx.method,
        url: ctx.href,
        header: (name: string): string | undefined => ctx.get(name) || undefined,
      };
      ctx.state.user = freezeDeeply(await identify(adapters, request));
      authenticated.set(ctx, ctx.state.user);
    } catch (error) {
      if (error instanceof GuardError) return refuse(ctx, error);
      throw error;
    }
    await next();
  };
}

/** Lets through a caller who has every one of the scopes. */
export function requireScope(...scopes: string[]): GuardMiddleware {
  const required = scopes.flatMap((scope) => scope.split(' '));
  if (required.length === 0 || !required.every((scope) => /^[\x21\x23-\x5B\x5D-\x7E]+$/.test(scope))) {
    throw new TypeError("requireScope() takes scope names, such as requireScope('invoices:read').");
  }
  const challenge = `Bearer error="insufficient_scope", scope="${required.join(' ')}"`;

  return async function requireScope(ctx, next): Promise<void> {
    const user = authenticated.get(ctx);
    if (!user) return refuse(ctx, noCredentials(['Bearer']));
    const missing = required.filter((scope) => !user.scopes.includes(scope));
    if (missing.length === 0) return next();
    const description = `This needs the scope ${missing.join(' and ')}.`;
    refuse(ctx, new GuardError(403, 'insufficient_scope', description, { 'WWW-Authenticate': challenge }));
  };
}

async function identify(adapters: readonly Adapter[], request: GuardRequest): Promise<GuardUser> {
  for (const adapter of adapters) {
    const user = await adapter.authenticate(request);
    if (user) return user;
  }
  throw noCredentials(adapters.flatMap(({ challenge }) => challenge ?? []));
}

/** The challenge has no error code, as the caller has not tried yet (RFC 6750 §3.1). */
function noCredentials(challenges: string[]): GuardError {
  return new GuardError(401, 'unauthorized', 'The request has no credentials.', {
    'WWW-Authenticate': challenges.join(', '),
  });
}

function refuse(ctx: Context, error: GuardError): void {
  // The caller cannot mend an outage, so the app hears of it.
  if (error.status >= 500) ctx.app.emit('error', error.cause instanceof Error ? error.cause : error, ctx);
  ctx.status = error.status;
  ctx.set(error.headers);
  ctx.body = { error: error.code, error_description: error.message };
}
