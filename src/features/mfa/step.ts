// What the pages between the first factor and the client share.
import type { Context, Middleware } from 'koa';
import { linkTo } from '../../core/clients/client.js';
import { identityOf } from '../../core/users/user.js';
import { authorizationRequestOf, type Services } from '../../modules/services.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { requireStep, signInOf } from '../login/dispatcher.js';
import { describeFailure } from '../login/failure.js';
import { showLoginForm } from '../login/login.js';
import { returnToOf, signInStepChain } from '../login/return-to.js';
import { signInAs } from '../login/signed-in.js';

/** `path` is below /oauth2/second-factor. */
export function stepRoute(
  services: Services,
  step: Parameters<typeof requireStep>[1],
  { name, path }: Pick<Route, 'name' | 'path'>,
  handler: Middleware,
): Route {
  return {
    name,
    methods: ['GET', 'POST'],
    path: `/oauth2/second-factor${path}`,
    audience: 'person',
    chain: [...signInStepChain(services), requireStep(services, step), handler],
    onlyIf: services.hasLoginPage,
  };
}

export async function renderStep(
  services: Services,
  ctx: Context,
  view: string,
  data: object,
  status?: number,
): Promise<void> {
  const clientId = authorizationRequestOf(ctx)?.client.id;
  const client = clientId === undefined ? undefined : await services.clients.find(clientId);
  const step = {
    identity: identityOf(signInOf(ctx).user),
    switchUrl: services.url('sign-in.login', returnToOf(ctx)),
    wayBack: linkTo(client) ?? { href: services.url('sign-in.logout'), label: phrase('sign-in.logout.submit') },
  };
  services.render(ctx, view, { step, journey: returnToOf(ctx), csrf: services.csrfToken(ctx), ...data }, status);
}

/** Adds what a second factor proved to the sign-in. False if the account rules refuse it, which is then shown. */
export async function raiseSignIn(services: Services, ctx: Context, proved: readonly string[]): Promise<boolean> {
  const { amr = [], authTime, ...user } = signInOf(ctx).user;
  // The time stays the first factor's, or a factor set up on the spot would answer prompt=login without a password.
  const failed = await signInAs(services, ctx, user, [...new Set([...amr, ...proved, 'mfa'])], {
    authTime,
    continues: true,
  });
  if (failed) await showLoginForm(services, ctx, { status: 403, errors: { form: describeFailure(failed) } });
  return !failed;
}
