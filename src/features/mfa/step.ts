// What the pages between the first factor and the client share.

import type { Context, Middleware } from 'koa';
import { linkTo } from '../../core/clients/client.js';
import { identityOf } from '../../core/users/user.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import type { AccountDeps } from '../account/index.js';
import {
  authorizationRequestOf,
  describeFailure,
  requireStep,
  returnToOf,
  showLoginForm,
  signInAs,
  signInOf,
  signInStepChain,
} from '../login/index.js';

/** `path` is below /oauth2/second-factor. */
export function stepRoute(
  deps: AccountDeps,
  step: Parameters<typeof requireStep>[1],
  { name, path }: Pick<Route, 'name' | 'path'>,
  handler: Middleware,
): Route {
  return {
    name,
    methods: ['GET', 'POST'],
    path: `/oauth2/second-factor${path}`,
    audience: 'person',
    chain: [...signInStepChain(deps), requireStep(deps, step), handler],
    onlyIf: deps.hasLoginPage,
  };
}

export async function renderStep(
  deps: AccountDeps,
  ctx: Context,
  view: string,
  data: object,
  status?: number,
): Promise<void> {
  const clientId = authorizationRequestOf(ctx)?.client.id;
  const client = clientId === undefined ? undefined : await deps.clients.find(clientId);
  const step = {
    identity: identityOf(signInOf(ctx).user),
    switchUrl: deps.url('sign-in.login', returnToOf(ctx)),
    wayBack: linkTo(client) ?? { href: deps.url('sign-in.logout'), label: phrase('sign-in.logout.submit') },
  };
  deps.render(ctx, view, { step, journey: returnToOf(ctx), csrf: deps.csrfToken(ctx), ...data }, status);
}

/** Adds what a second factor proved to the sign-in. False if the account rules refuse it, which is then shown. */
export async function raiseSignIn(deps: AccountDeps, ctx: Context, proved: readonly string[]): Promise<boolean> {
  const { amr = [], authTime, ...user } = signInOf(ctx).user;
  // The time stays the first factor's, or a factor set up on the spot would answer prompt=login without a password.
  const failed = await signInAs(deps, ctx, user, [...new Set([...amr, ...proved, 'mfa'])], {
    authTime,
    continues: true,
  });
  if (failed) await showLoginForm(deps, ctx, { status: 403, errors: { form: describeFailure(failed) } });
  return !failed;
}
