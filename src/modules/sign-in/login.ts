import type { Context } from 'koa';
import type { AuthorizeMiddleware } from '../../authorize/request.js';
import { networkOf } from '../../http/address.js';
import { csrfToken, isGenuineForm, STALE_FORM } from '../../http/csrf.js';
import { logRefusal } from '../../http/failures.js';
import { readParams } from '../../http/params.js';
import { seeOther } from '../../http/redirect.js';
import { spellWait } from '../../http/refusal.js';
import type { Route } from '../../http/routes.js';
import { PATHS } from '../../http/site.js';
import type { Web } from '../../http/web.js';
import type { SignInResult } from '../../users/sign-in.js';
import { authorizationRequestOf, pageUrl, resumeIfNamed, type Services } from '../services.js';
import { familiarBrowser, rememberBrowser } from './familiar-browser.js';
import { recordSignIn, signedInUser } from './signed-in.js';

/** The chain's step: sets the user, or sends the browser to the login page. */
export function loginStep(services: Services): AuthorizeMiddleware {
  return async function login(ctx, next): Promise<void> {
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
  return [
    {
      methods: ['GET'],
      path: PATHS.login,
      audience: 'person',
      chain: [...before, (ctx): void => showForm(web, ctx, authorizationRequestOf(ctx)?.loginHint ?? '')],
    },
    {
      methods: ['POST'],
      path: PATHS.login,
      audience: 'person',
      chain: [...before, (ctx): Promise<void> => submit(services, ctx)],
    },
  ];
}

interface Complaint {
  status: number;
  /** By the field that each is about. */
  errors: { form?: string; username?: string; password?: string };
}

function showForm(
  web: Web,
  ctx: Context,
  username: string,
  { status, errors }: Complaint = { status: 200, errors: {} },
): void {
  const request = authorizationRequestOf(ctx);
  const form = { action: pageUrl(web, PATHS.login, request), csrf: csrfToken(web, ctx), username, errors };
  web.pages.render(ctx, 'login', { title: 'Sign in', client: request?.client, ...form }, status);
}

async function submit({ web, signIn }: Services, ctx: Context): Promise<void> {
  const form = await readParams(ctx);
  const identity = form.get('username') ?? '';
  const password = form.get('password') ?? '';
  if (!isGenuineForm(web, ctx, form)) {
    logRefusal(web, ctx, 'invalid_request', 'the CSRF token or the Origin header is wrong');
    return showForm(web, ctx, identity, { status: 403, errors: { form: STALE_FORM } });
  }

  const familiar = familiarBrowser(web, ctx, identity);
  const result = await signIn({ identity, password, network: networkOf(ctx), familiarBrowser: familiar });
  if (result.failure) {
    logRefusal(web, ctx, result.failure, 'sign-in failed');
    if (result.failure === 'banned') ctx.set('Retry-After', String(result.retryAfter));
    return showForm(web, ctx, identity, complaintOf(result, identity, password));
  }

  await recordSignIn(web, ctx, result.user);
  rememberBrowser(web, ctx, identity);
  const request = authorizationRequestOf(ctx);
  if (request && (request.subjectHint || request.prompt.includes('select_account'))) request.stash.accountChosen = true;
  seeOther(ctx, request?.resumeUrl ?? web.site.url(PATHS.account));
}

function complaintOf(result: Exclude<SignInResult, { user: unknown }>, identity: string, password: string): Complaint {
  switch (result.failure) {
    case 'fields_missing':
      return {
        status: 400,
        errors: {
          username: identity.trim() ? undefined : 'Enter your email or username.',
          password: password ? undefined : 'Enter your password.',
        },
      };
    case 'wrong_credentials':
      return { status: 400, errors: { password: 'The email, username or password is not right. Try again.' } };
    case 'account_inactive':
      return { status: 403, errors: { form: 'This account is switched off. Ask an administrator to switch it on.' } };
    case 'banned':
      return {
        status: 429,
        errors: { form: `Too many failed attempts. Try again in ${spellWait(result.retryAfter)}.` },
      };
  }
}
