// Kept apart from the code behind it, so that an app's type checker loads none of our internals.
import type { Context, Middleware } from 'koa';
import type { AuthorizeMiddleware } from '../authorize/request.js';

export interface AuthorizationServer {
  readonly issuer: string;
  /** koa-session on the database. It does nothing where the app already has a session. */
  session(): Middleware;
  /** Answers a bad authorization request, and puts a good one in `ctx.state.authorizationRequest`. */
  validateAuthorization(): Middleware;
  /** The built-in login page, as a step of your chain. */
  login(): AuthorizeMiddleware;
  /** The built-in consent page, as a step of your chain. */
  consent(): AuthorizeMiddleware;
  /** Answers the client with a code or an error. */
  authorizationHandler(): Middleware;
  /** `POST /oauth2/token` */
  tokenHandler(): Middleware;
  /** Every other endpoint, and those two if the app has not taken their middleware. */
  routes(): Middleware;
  /** Ends the browser's session. The route needs one. */
  logout(ctx: Context): Promise<void>;
  /** Closes the database, unless it is the app's own pool. */
  close(): Promise<void>;
}
