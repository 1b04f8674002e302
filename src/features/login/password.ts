import type { Context } from 'koa';
import { epochSeconds } from '../../core/grants/time.js';
import type { FailedSignIn } from '../../core/users/account-rules.js';
import type { Credential } from '../../core/users/credential.js';
import { identityKey, type SignedInUser } from '../../core/users/user.js';
import { isRandomToken } from '../../platform/crypto/random.js';
import { addressOf } from '../../platform/http/address.js';
import { BROWSER_TTL, browserId } from '../../platform/http/browser.js';
import { readCookie, writeCookie } from '../../platform/http/cookies.js';
import { logRefusal } from '../../platform/http/failures.js';
import type { Web } from '../../platform/http/web.js';
import type { LoginDeps } from './index.js';

type LoginFields = { identity: unknown; password: unknown };
type Checked = { user: SignedInUser; needsSecondFactor: boolean; failure?: undefined };

/** Checks a username and a password for an app's own login page. */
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
  const browser = familiarBrowser(web, ctx, identity);
  const result = await signIn({ identity, password, address: addressOf(ctx), familiarBrowser: browser });
  if (result.failure) {
    logRefusal(web, ctx, result.failure, 'sign-in failed');
    if (result.retryAfter) ctx.set('Retry-After', String(result.retryAfter));
    return result;
  }
  rememberBrowser(web, ctx, identity);
  return { ...result, user: { ...result.user, authTime: epochSeconds(), amr: ['pwd'] } };
}

const MAX_ACCOUNTS = 5;

const macsOf = ({ site }: Web, ctx: Context): string[] =>
  (readCookie(site, ctx, 'accounts') ?? '').split('.', MAX_ACCOUNTS).filter(isRandomToken);

/**
 * Returns the browser's id if the account has signed in with it before. A cookie lists those accounts, each as a MAC
 * that is bound to the browser. It grants no access, and only keeps strangers' failures from locking the owner out.
 */
export function familiarBrowser(web: Web, ctx: Context, identity: string): string | undefined {
  const browser = browserId(web.site, ctx);
  const text = `${browser} ${identityKey(identity)}`;
  return macsOf(web, ctx).some((mac) => web.keyring.verify('familiar', text, mac)) ? browser : undefined;
}

export function rememberBrowser(web: Web, ctx: Context, identity: string): void {
  const mac = web.keyring.sign('familiar', `${browserId(web.site, ctx)} ${identityKey(identity)}`);
  const macs = [...new Set([mac, ...macsOf(web, ctx)])].slice(0, MAX_ACCOUNTS);
  writeCookie(web.site, ctx, 'accounts', macs.join('.'), BROWSER_TTL);
}
