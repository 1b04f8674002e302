// A cookie lists the accounts that have signed in with this browser, each as a MAC that is good for this browser
// alone. It opens nothing. It only keeps strangers' failures from counting against the owner.
import type { Context } from 'koa';
import { identityKey } from '../../core/users/user.js';
import { isRandomToken } from '../../platform/crypto/random.js';
import { BROWSER_TTL, browserId } from '../../platform/http/browser.js';
import { readCookie, writeCookie } from '../../platform/http/cookies.js';
import type { Web } from '../../platform/http/web.js';

const MAX_ACCOUNTS = 5;

const marksOf = ({ site }: Web, ctx: Context): string[] =>
  (readCookie(site, ctx, 'accounts') ?? '').split('.', MAX_ACCOUNTS).filter(isRandomToken);

/** The browser's id, if the account has signed in with it before. */
export function familiarBrowser(web: Web, ctx: Context, identity: string): string | undefined {
  const browser = browserId(web.site, ctx);
  const text = `${browser} ${identityKey(identity)}`;
  return marksOf(web, ctx).some((mark) => web.keyring.verify('familiar', text, mark)) ? browser : undefined;
}

export function rememberBrowser(web: Web, ctx: Context, identity: string): void {
  const mark = web.keyring.sign('familiar', `${browserId(web.site, ctx)} ${identityKey(identity)}`);
  const marks = [...new Set([mark, ...marksOf(web, ctx)])].slice(0, MAX_ACCOUNTS);
  writeCookie(web.site, ctx, 'accounts', marks.join('.'), BROWSER_TTL);
}
