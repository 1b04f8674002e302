// What the pages behind a link share. A GET only shows a form, because mail scanners open every link.

import type { Context } from 'koa';
import { isRandomToken } from '../../platform/crypto/random.js';
import type { MailDeps } from './index.js';
import { type FoundLink, findLink } from './links.js';
import { LINKS } from './message.js';

/** The link that this request's URL names, usable or not, if it is one for this route. */
export async function linkOf({ database, web }: MailDeps, ctx: Context, route: string): Promise<FoundLink | undefined> {
  const { token } = ctx.query;
  const link = isRandomToken(token) ? await findLink(database, web.keyring, token) : undefined;
  return link && LINKS[link.kind].route === route ? link : undefined;
}

/** After rendering. Our usual policy would repeat the token in the Referer of each request to this server. */
export function keepOutOfReferer(ctx: Context): void {
  ctx.set('Referrer-Policy', 'strict-origin');
}
