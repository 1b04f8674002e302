// What the pages that send or receive a link share. A GET only shows a form, because mail scanners open every link.

import type { Context } from 'koa';
import { identityKey } from '../../core/users/user.js';
import { isRandomToken } from '../../platform/crypto/random.js';
import { addressOf, toNetwork } from '../../platform/http/address.js';
import { logRefusal } from '../../platform/http/failures.js';
import { tryAgainIn } from '../../platform/http/refusal.js';
import { takeAttempt } from '../../platform/http/shared-throttle.js';
import { phrase, type Text } from '../../platform/i18n/phrase.js';
import type { MailDeps } from './index.js';
import { type FoundLink, findLink } from './links.js';
import { LINKS } from './message.js';

/** Each purpose has its own count for a recipient, so that requests of another kind cannot block a reset. */
type Purpose = 'reset' | 'signUp' | 'signIn' | 'confirm' | 'membership';

/** Counts a request for mail, whether or not any is sent. Returns the error to show if it is over a limit. */
export async function throttleMail(
  { database, settings: { throttle }, web }: MailDeps,
  ctx: Context,
  { purpose, to, userId }: { purpose: Purpose; to: string; userId?: string },
): Promise<Text | undefined> {
  const keyOf = (...parts: string[]): string => web.keyring.sign('throttle', JSON.stringify(['mail', ...parts]));
  // One mailbox has many spellings. A reset goes to only one of them, and the others must not use up its count.
  const [, local = '', domain = ''] = /^(.*)@(.*)$/s.exec(identityKey(to)) ?? [];
  const mailbox = purpose === 'reset' ? local : local.replace(/\+.*|\./gs, '');
  const buckets = [
    { key: keyOf('address', toNetwork(addressOf(ctx))), limit: throttle.mailsPerAddress },
    { key: keyOf(purpose, mailbox, domain), limit: throttle.mailsPerRecipient },
    ...(userId ? [{ key: keyOf('user', userId), limit: throttle.mailsPerAddress }] : []),
  ];
  const wait = await takeAttempt(database, buckets, throttle.window);
  if (wait === 0) return undefined;
  logRefusal(web, ctx, 'temporarily_unavailable', 'too many mails were asked for');
  ctx.set('Retry-After', String(wait));
  return tryAgainIn(phrase('mail.tooMany'), wait);
}

/** Finds the link that this request's URL names, usable or not, if it is meant for this route. */
export async function linkOf({ database, web }: MailDeps, ctx: Context, route: string): Promise<FoundLink | undefined> {
  const { token } = ctx.query;
  const link = isRandomToken(token) ? await findLink(database, web.keyring, token) : undefined;
  return link && LINKS[link.kind].route === route ? link : undefined;
}

/** Call this after rendering. The usual policy would repeat the token in the Referer of requests to this server. */
export function keepOutOfReferer(ctx: Context): void {
  ctx.set('Referrer-Policy', 'strict-origin');
}

type ShowPage = (ctx: Context, view: string, title: string, data: object, status?: number) => void;

/** Renders the pages behind a link. `title` is the middle part of its key, as in `mail.expired.title`. */
export function linkPages(deps: MailDeps): ShowPage {
  return (ctx, view, title, data, status) => {
    deps.render(ctx, `mail/${view}`, { title: phrase(`mail.${title}.title`), ...data }, status);
    keepOutOfReferer(ctx);
  };
}
