import type { Context } from 'koa';
import { epochSeconds } from '../../core/grants/time.js';
import type { FailedSignIn } from '../../core/users/account-rules.js';
import type { Credential } from '../../core/users/credential.js';
import type { SignedInUser } from '../../core/users/user.js';
import { addressOf } from '../../platform/http/address.js';
import { logRefusal } from '../../platform/http/failures.js';
import { familiarBrowser, rememberBrowser } from './familiar-browser.js';
import type { LoginDeps } from './index.js';

type LoginFields = { identity: unknown; password: unknown };
type Checked = { user: SignedInUser; needsSecondFactor: boolean; failure?: undefined };

/** For an app's own login page. */
export async function signInWithPassword(
  deps: LoginDeps,
  ctx: Context,
  given: LoginFields,
): Promise<Checked | FailedSignIn> {
  const result = await checkLoginForm(deps, ctx, given);
  return result.failure ? result : { user: result.user, needsSecondFactor: result.needsSecondFactor };
}

/** Checks a login form's two fields. It leaves the session alone. */
export async function checkLoginForm(
  { web, signIn }: LoginDeps,
  ctx: Context,
  given: LoginFields,
): Promise<(Checked & { credential?: Credential }) | FailedSignIn> {
  // An app's body parser can hand over a list or an object.
  const text = (value: unknown): string => (typeof value === 'string' ? value : '');
  const [identity, password] = [text(given.identity), text(given.password)];
  const result = await signIn({
    identity,
    password,
    address: addressOf(ctx),
    familiarBrowser: familiarBrowser(web, ctx, identity),
  });
  if (result.failure) {
    logRefusal(web, ctx, result.failure, 'sign-in failed');
    if (result.retryAfter) ctx.set('Retry-After', String(result.retryAfter));
    return result;
  }
  rememberBrowser(web, ctx, identity);
  return { ...result, user: { ...result.user, authTime: epochSeconds(), amr: ['pwd'] } };
}
