import type { Context } from 'koa';
import { requireValidated } from '../../authorize/order.js';
import type { AuthorizeMiddleware } from '../../authorize/request.js';
import { csrfToken, isGenuineForm, STALE_FORM } from '../../http/csrf.js';
import { logRefusal } from '../../http/failures.js';
import { readParams, refuseRepeats } from '../../http/params.js';
import { phrase, type Text } from '../../http/phrase.js';
import { seeOther } from '../../http/redirect.js';
import { tryAgainIn } from '../../http/refusal.js';
import type { Route } from '../../http/routes.js';
import { PATHS } from '../../http/site.js';
import type { Web } from '../../http/web.js';
import type { FailedSignIn } from '../../users/sign-in.js';
import { authorizationRequestOf, pageUrl, resumeIfNamed, type Services } from '../services.js';
import { signInWithPassword } from './password.js';
import { wayBackOf } from './require-sign-in.js';
import { recordSignIn, signedInUser } from './signed-in.js';

/** The chain's step: sets the user, or sends the browser to the login page. */
export function loginStep(services: Services): AuthorizeMiddleware {
  return async function login(ctx, next): Promise<void> {
    requireValidated(ctx, 'oauth.login()');
    const request = ctx.state.authorizationRequest;
    const user = await signedInUser(services, ctx);
    const wantsAnother = request.prompt.includes('select_account') || (request.subjectHint ?? user?.id) !== user?.id;
    if (!user || request.needsLogin(user.authTime) || (wantsAnother && !request.stash.accountChosen)) {
      return seeOther(ctx, pageUrl(services.web, PATHS.login, request));
    }
    request.setUser(user);
    await next();
  };
}

export function loginRoutes(services: Services): Route[] {
  const { web, session } = services;
  const before = [session, resumeIfNamed(services)];
  const showLogin = (ctx: Context): void => showForm(web, ctx, authorizationRequestOf(ctx)?.loginHint ?? '');
  const submitLogin = (ctx: Context): Promise<void> => submit(services, ctx);
  return [
    {
      name: 'sign-in.login',
      methods: ['GET'],
      path: PATHS.login,
      audience: 'person',
      chain: [...before, showLogin],
    },
    {
      name: 'sign-in.submitLogin',
      methods: ['POST'],
      path: PATHS.login,
      audience: 'person',
      chain: [...before, submitLogin],
    },
  ];
}

interface Complaint {
  status: number;
  /** By the field that each is about. */
  errors: { form?: Text; username?: Text; password?: Text };
}

function showForm(
  web: Web,
  ctx: Context,
  username: string,
  { status, errors }: Complaint = { status: 200, errors: {} },
): void {
  const request = authorizationRequestOf(ctx);
  const action = (!request && wayBackOf(web, ctx)?.loginUrl) || pageUrl(web, PATHS.login, request);
  const form = { action, csrf: csrfToken(web, ctx), username, errors };
  web.pages.render(
    ctx,
    'sign-in/login',
    { title: phrase('sign-in.login.title'), client: request?.client, ...form },
    status,
  );
}

async function submit(services: Services, ctx: Context): Promise<void> {
  const { web } = services;
  const form = refuseRepeats(await readParams(ctx));
  const identity = form.get('username') ?? '';
  const password = form.get('password') ?? '';
  if (!isGenuineForm(web, ctx, form)) {
    logRefusal(web, ctx, 'invalid_request', 'the CSRF token or the Origin header is wrong');
    return showForm(web, ctx, identity, { status: 403, errors: { form: STALE_FORM } });
  }

  const result = await signInWithPassword(services, ctx, { identity, password });
  if (result.failure) return showForm(web, ctx, identity, complaintOf(result, identity, password));

  await recordSignIn(services, ctx, result.user);
  const request = authorizationRequestOf(ctx);
  if (request && (request.subjectHint || request.prompt.includes('select_account'))) request.stash.accountChosen = true;
  seeOther(ctx, request?.resumeUrl ?? wayBackOf(web, ctx)?.target ?? web.site.url(PATHS.account));
}

/** A hook's reason is in the app's own words. */
function describeFailure({ failure, message, retryAfter = 0 }: FailedSignIn): Text {
  if (failure === 'refused') return message;
  const reason = phrase(`sign-in.failure.${failure}`);
  return failure === 'banned' ? tryAgainIn(reason, retryAfter) : reason;
}

function complaintOf(result: FailedSignIn, identity: string, password: string): Complaint {
  const { failure } = result;
  const message = describeFailure(result);
  if (failure === 'wrong_credentials') return { status: 400, errors: { password: message } };
  if (failure !== 'fields_missing') return { status: failure === 'banned' ? 429 : 403, errors: { form: message } };
  const errors = {
    username: identity.trim() ? undefined : phrase('sign-in.login.usernameMissing'),
    password: password ? undefined : phrase('sign-in.login.passwordMissing'),
  };
  return { status: 400, errors };
}
