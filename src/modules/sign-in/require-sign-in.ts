// Sends a visitor to the login page, and afterwards back to the page that they asked for. The way back is a path that
// we made from a route's name and signed, so nobody else can choose where a sign-in ends.
import type { Context, Middleware } from 'koa';
import { seeOther } from '../../http/redirect.js';
import { PATHS } from '../../http/site.js';
import type { Web } from '../../http/web.js';
import type { SignedInUser } from '../../users/user.js';
import type { Services } from '../services.js';

const PURPOSE = 'return';
// It has to fit into the login page's own address, encoded once more.
const LONGEST = 2000;

const users = new WeakMap<Context, SignedInUser>();

/** Follows `session` in a chain. `route` takes GET, has no path parameters, and is given the request's query. */
export function signInStep({ web, url, signedInUser }: Services, route: string): Middleware {
  return async function requireSignIn(ctx, next): Promise<void> {
    const user = await signedInUser(ctx);
    if (user) {
      users.set(ctx, user);
      return next();
    }
    const query = ctx.querystring.length > LONGEST ? [] : new URLSearchParams(ctx.querystring);
    const path = url(route, Object.fromEntries(query)).slice(web.site.origin.length);
    seeOther(ctx, web.site.url(PATHS.login, { return_to: `${web.keyring.sign(PURPOSE, path)}${path}` }));
  };
}

/** Who passed `signInStep`. */
export function userOf(ctx: Context): SignedInUser {
  const user = users.get(ctx);
  if (!user) throw new Error('This route has no user. Put signInStep() before it in its chain.');
  return user;
}

/** For the login page: where the visitor was going, and the form's address that keeps it. */
export function wayBackOf({ site, keyring }: Web, ctx: Context): { target: string; loginUrl: string } | undefined {
  const given = new URLSearchParams(ctx.querystring).get('return_to') ?? '';
  const [, signature = '', path = ''] = /^([\w-]+)(\/.*)$/.exec(given) ?? [];
  if (!keyring.verify(PURPOSE, path, signature)) return undefined;
  return { target: `${site.origin}${path}`, loginUrl: site.url(PATHS.login, { return_to: given }) };
}
