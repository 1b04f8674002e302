import type { Context, Middleware } from 'koa';
import { hasAuthorizationRequest } from '../authorize/order.js';
import type { AuthorizationRequest } from '../authorize/request.js';
import { resumeIdOf } from '../authorize/resume.js';
import type { Clients } from '../clients/clients.js';
import type { Resources } from '../clients/resources.js';
import type { Database } from '../db/database.js';
import type { Web } from '../http/web.js';
import type { ValidateLogout } from '../provider/logout.js';
import type { Consents } from '../tokens/consents.js';
import type { Users } from '../users/directory.js';
import type { SignIn } from '../users/sign-in.js';

/** What the built-in pages are given. They reach an authorization only as an app does, through the chain. */
export interface Services {
  web: Web;
  database: Database;
  clients: Clients;
  resources: Resources;
  users: Users;
  consents: Consents;
  signIn: SignIn;
  validateLogout: ValidateLogout;
  session: Middleware;
  validateAuthorization: Middleware;
}

/** For a page that serves a pending authorization, if its URL names one. */
export function resumeIfNamed({ validateAuthorization }: Services): Middleware {
  return (ctx, next) => (resumeIdOf(ctx) ? validateAuthorization(ctx, next) : next());
}

export function authorizationRequestOf(ctx: Context): AuthorizationRequest | undefined {
  return hasAuthorizationRequest(ctx) ? ctx.state.authorizationRequest : undefined;
}

/** The address of one of our pages, for the same pending authorization. */
export function pageUrl({ site }: Web, path: string, request: AuthorizationRequest | undefined): string {
  return site.url(path, request && new URL(request.resumeUrl).searchParams);
}
