// A cookie lists the accounts that have signed in with this browser, each as a MAC that is good for this browser
// alone. It opens nothing. It only keeps strangers' failures from counting against the owner.
import type { Context } from 'koa';
import { isRandomToken } from '../../crypto/random.js';
import { BROWSER_TTL, browserId } from '../../http/browser.js';
import { readCookie, writeCookie } from '../../http/cookies.js';
import type { Web } from '../../http/web.js';
import { identityKey } from '../../users/user.js';

const MOST_ACCOUNTS = 5;

const marksOf = ({ site }: Web, ctx: Context): string[] =>
  (readCookie(site, ctx, 'accounts') ?? '').split('.', MOST_ACCOUNTS).filter(isRandomToken);

/** The browser's id, if the account has signed in with it before. */
export function familiarBrowser(web: Web, ctx: Context, identity: string): string | undefined {
  const browser = browserId(web.site, ctx);
  const text = `${browser} ${identityKey(identity)}`;
  return marksOf(web, ctx).some((mark) => web.keyring.verify('familiar', text, mark)) ? browser : undefined;
}

export function rememberBrowser(web: Web, ctx: Context, identity: string): void {
  const mark = web.keyring.sign('familiar', `${browserId(web.site, ctx)} ${identityKey(identity)}`);
  const marks = [...new Set([mark, ...marksOf(web, ctx)])].slice(0, MOST_ACCOUNTS);
  writeCookie(web.site, ctx, 'accounts', marks.join('.'), BROWSER_TTL);
}
