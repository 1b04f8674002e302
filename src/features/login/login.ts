import type { Context } from 'koa';
import { PATHS } from '../../core/paths.js';
import type { FailedSignIn } from '../../core/users/account-rules.js';
import { fillPanels } from '../../modules/contributions.js';
import { authorizationRequestOf, type Services } from '../../modules/services.js';
import { hasValidCsrfToken, STALE_FORM } from '../../platform/http/csrf.js';
import { logRefusal } from '../../platform/http/failures.js';
import { readParams, refuseRepeats } from '../../platform/http/params.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase, type Text } from '../../platform/i18n/phrase.js';
import { describeFailure } from './failure.js';
import { checkLoginForm } from './password.js';
import { redirectBack, returnToOf, signInStepChain } from './return-to.js';
import { recordSignIn, signInStateOf } from './signed-in.js';

export function loginRoutes(services: Services): Route[] {
  async function showLogin(ctx: Context): Promise<void> {
    // One of our own pages sends a user who is signed in here only to have them prove it again.
    const known = returnToOf(ctx).next ? (await signInStateOf(services, ctx))?.user : undefined;
    const username = authorizationRequestOf(ctx)?.loginHint ?? known?.email ?? known?.username ?? '';
    await showLoginForm(services, ctx, { username, again: Boolean(known) });
  }
  const submitLogin = (ctx: Context): Promise<void> => submit(services, ctx);
  const route = { path: PATHS.login, audience: 'person' } as const;
  return [
    { ...route, name: 'sign-in.login', methods: ['GET'], chain: [...signInStepChain(services), showLogin] },
    { ...route, name: 'sign-in.submitLogin', methods: ['POST'], chain: [...signInStepChain(services), submitLogin] },
  ];
}

interface LoginForm {
  username?: string;
  again?: boolean;
  status?: number;
  /** By the field that each is about. */
  errors?: { form?: Text; username?: Text; password?: Text };
}

/** Also for another way of signing in that has failed. */
export async function showLoginForm(services: Services, ctx: Context, { status, ...form }: LoginForm): Promise<void> {
  const page = {
    title: phrase('sign-in.login.title'),
    client: authorizationRequestOf(ctx)?.client,
    action: services.url('sign-in.submitLogin', returnToOf(ctx)),
    csrf: services.csrfToken(ctx),
    panels: await fillPanels(services.contributions.login, ctx),
    errors: {},
    ...form,
  };
  services.render(ctx, 'sign-in/login', page, status);
}

async function submit(services: Services, ctx: Context): Promise<void> {
  const { web } = services;
  const form = refuseRepeats(await readParams(ctx));
  const username = form.get('username') ?? '';
  const password = form.get('password') ?? '';
  if (!hasValidCsrfToken(web, ctx, form)) {
    logRefusal(web, ctx, 'invalid_request', 'the CSRF token or the Origin header is wrong');
    return showLoginForm(services, ctx, { username, status: 403, errors: { form: STALE_FORM } });
  }

  const result = await checkLoginForm(services, ctx, { identity: username, password });
  if (result.failure) return showLoginForm(services, ctx, { username, ...complaintOf(result, username, password) });
  const failed = await recordSignIn(services, ctx, result.user, result);
  if (failed) return showLoginForm(services, ctx, { username, ...complaintOf(failed, username, password) });
  redirectBack(services, ctx);
}

function complaintOf(result: FailedSignIn, identity: string, password: string): LoginForm {
  const { failure } = result;
  if (failure === 'wrong_credentials') return { status: 400, errors: { password: describeFailure(result) } };
  if (failure !== 'fields_missing')
    return { status: failure === 'banned' ? 429 : 403, errors: { form: describeFailure(result) } };
  const errors = {
    username: identity.trim() ? undefined : phrase('sign-in.login.usernameMissing'),
    password: password ? undefined : phrase('sign-in.login.passwordMissing'),
  };
  return { status: 400, errors };
}
