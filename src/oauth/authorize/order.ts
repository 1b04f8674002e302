import type { Context, Middleware } from 'koa';

export const RIGHT_ORDER =
  'The order is: oauth.session(), oauth.validateAuthorization(), your login and consent, oauth.authorizationHandler().';

/** The session as the chain's first link. It names the right order where a mistake would give a bare TypeError. */
export function asFirstLink(session: Middleware): Middleware {
  return function sessionLink(ctx, next): unknown {
    if (hasAuthorizationRequest(ctx)) throw new Error(`session() ran after validateAuthorization(). ${RIGHT_ORDER}`);
    Object.defineProperty(ctx.state, 'authorizationRequest', {
      configurable: true,
      get(): never {
        throw new Error(`ctx.state.authorizationRequest was read before validateAuthorization(). ${RIGHT_ORDER}`);
      },
    });
    return session(ctx, next);
  };
}

export function provideAuthorizationRequest(ctx: Context, value: object): void {
  Object.defineProperty(ctx.state, 'authorizationRequest', { value, configurable: true, enumerable: true });
}

export function hasAuthorizationRequest(ctx: Context): boolean {
  return Object.keys(ctx.state).includes('authorizationRequest');
}

/** For the built-in steps. */
export function requireValidated(ctx: Context, step: string): void {
  if (!hasAuthorizationRequest(ctx)) throw new Error(`${step} ran before validateAuthorization(). ${RIGHT_ORDER}`);
}
