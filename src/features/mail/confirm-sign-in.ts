// A link that makes a sign-in fresh, for a user who has no password or second factor to give again. It adds to a session
// of the account and never starts one, and it changes only the browser that opens it. So it is useless to someone who
// has only the mail, and opening it does nothing for someone else who asked for it.

import type { Context } from 'koa';
import { epochSeconds } from '../../core/grants/time.js';
import { isSameAddress, type User } from '../../core/users/user.js';
import { recordAction } from '../../platform/forms/current.js';
import { seeOther } from '../../platform/http/redirect.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import {
  checkFormOwner,
  describeFailure,
  destinationOf,
  isFresh,
  redirectBack,
  returnToOf,
  showLoginError,
  signInAs,
  signInRoute,
  signInStateOf,
} from '../login/index.js';
import type { MailDeps } from './index.js';
import { linkOf, linkPages, throttleMail } from './link-pages.js';
import { pendingAddresses, queueLink, useLink } from './links.js';
import { hasMail } from './settings.js';

const NAME = 'mail.confirmSignIn';
const SENT = 'mail.signInSent';

/** The address at which a user of the built-in store can confirm a sign-in, if there is one. */
export function confirmingAddressOf({ settings }: MailDeps, { email, emailVerified }: User): string | undefined {
  return hasMail(settings) && emailVerified ? email : undefined;
}

/** Mails the link to a user who has just signed in, and answers the request. The link leads to its `ReturnTo`. */
export async function askToConfirmSignIn(deps: MailDeps, ctx: Context, userId: string, to: string): Promise<void> {
  const error = await throttleMail(deps, ctx, { purpose: 'signIn', to, userId });
  if (error) return showLoginError(deps, ctx, 429, error);
  const journey = returnToOf(ctx);
  const link = { kind: 'signIn', to, userId, journey } as const;
  const language = deps.translator(ctx).locale;
  await deps.atomically((transaction) => queueLink(transaction, deps.web.keyring, link, { language }));
  seeOther(ctx, deps.url(SENT, journey));
}

/** The provider's callback works only once, so the page that waits for the link has an address of its own. */
export function signInSentRoute(deps: MailDeps): Route {
  async function showSent(ctx: Context): Promise<void> {
    const state = await signInStateOf(deps, ctx);
    if (!state || state.isEnrolled || isFresh(state)) return redirectBack(deps, ctx);
    const [email] = await pendingAddresses(deps.database, deps.web.keyring, state.user.id, 'signIn');
    if (!email) return redirectBack(deps, ctx);
    deps.render(ctx, 'mail/sign-in-sent', {
      title: phrase('mail.sent.title'),
      email,
      isPrinted: deps.settings.mail.url === undefined,
      againUrl: destinationOf(deps, returnToOf(ctx)),
    });
  }

  return signInRoute(deps, { name: SENT, methods: ['GET'], path: '/oauth2/confirm-sign-in/sent' }, showSent);
}

export function confirmSignInRoute(deps: MailDeps): Route {
  const show = linkPages(deps);

  async function confirmByLink(ctx: Context): Promise<void> {
    await checkFormOwner(deps, ctx);
    const link = await linkOf(deps, ctx, NAME);
    const { resume, client_id: _, ...withoutClient } = link?.journey ?? {};
    const canResume = resume && (await deps.canResume(ctx, resume));
    const destination = destinationOf(deps, (canResume && link?.journey) || withoutClient);
    const showExpired = (): void => show(ctx, 'expired', 'expired', { againUrl: destination }, 410);
    if (!link?.isUsable) return showExpired();

    const state = await signInStateOf(deps, ctx);
    if (!state || state.user.id !== link.userId) {
      const [lead, label] = [phrase('mail.signIn.otherBrowser'), phrase('mail.backToSignIn')];
      return show(ctx, 'stop', 'signIn', { lead, label, href: deps.url('sign-in.login') }, 403);
    }
    const { amr = [], authTime, ...user } = state.user;
    // The link must not stand in for a second factor that was set up after it was sent.
    if (state.isEnrolled || !isSameAddress(confirmingAddressOf(deps, user), link.to)) return showExpired();
    if (ctx.method !== 'POST') {
      const action = deps.url(NAME, { token: link.token });
      return show(ctx, 'confirm-sign-in', 'signIn', { email: link.to, action, csrf: deps.csrfToken(ctx) });
    }

    await deps.readForm(ctx);
    const isUsed = await deps.atomically(async (transaction) => {
      if (!(await useLink(transaction, link))) return false;
      await recordAction(ctx, transaction);
      return true;
    });
    if (!isUsed) return showExpired();
    const failed = await signInAs(deps, ctx, user, amr, { authTime, confirmedAt: epochSeconds(), continues: true });
    if (failed) return showLoginError(deps, ctx, 403, describeFailure(failed));
    seeOther(ctx, destination);
  }

  return signInRoute(deps, { name: NAME, methods: ['GET', 'POST'], path: '/oauth2/confirm-sign-in' }, confirmByLink);
}
