// A user's own email address: the panel on the profile, the forms that send a link, and the page behind that link.

import type { Context } from 'koa';
import { editUser, findStoredUser, markEmailChanged } from '../../core/users/editing.js';
import { isSameAddress, type User } from '../../core/users/user.js';
import type { Panel } from '../../modules/module.js';
import { checkCsrfToken, STALE_FORM } from '../../platform/http/csrf.js';
import { readParams } from '../../platform/http/params.js';
import { seeOther } from '../../platform/http/redirect.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { accountRoute, changeAccount, redirectWithNotice, renderAccountPage } from '../account/index.js';
import { returnToThisPage, signInOf } from '../login/index.js';
import type { MailDeps } from './index.js';
import { linkOf, linkPages, throttleMail } from './link-pages.js';
import { type FoundLink, type Link, pendingAddresses, queueLink, useLink } from './links.js';
import { queueMail } from './message.js';
import { hasMail, isPlainAddress } from './settings.js';

const PROFILE = 'account.profile';

async function optionsOf(deps: MailDeps, user: User): Promise<{ mayVerify: boolean; mayChange: boolean }> {
  const isOurs =
    hasMail(deps.settings) && deps.users.usesStore && (await findStoredUser(deps.database, user.id)) !== undefined;
  return { mayVerify: isOurs && !!user.email && !user.emailVerified, mayChange: isOurs };
}

export function addressPanel(deps: MailDeps): Panel {
  return {
    page: 'profile',
    view: 'mail/address-panel',
    order: 20,
    async data(ctx): Promise<object | undefined> {
      const { user } = signInOf(ctx);
      const options = await optionsOf(deps, user);
      if (!user.email && !options.mayChange) return undefined;
      const pending = options.mayChange
        ? await pendingAddresses(deps.database, deps.web.keyring, user.id, 'newAddress')
        : [];
      return { ...options, pending, email: user.email, isVerified: user.emailVerified, csrf: deps.csrfToken(ctx) };
    },
  };
}

export function addressRoutes(deps: MailDeps): Route[] {
  async function sendLink(ctx: Context, link: Link): Promise<void> {
    const language = deps.translator(ctx).locale;
    await changeAccount(deps, ctx, (transaction) => queueLink(transaction, deps.web.keyring, link, { language }));
  }

  async function verifyAddress(ctx: Context): Promise<void> {
    await deps.readForm(ctx);
    const { user } = signInOf(ctx);
    const { id: userId, email: to } = user;
    if (!to || !(await optionsOf(deps, user)).mayVerify) return seeOther(ctx, deps.url(PROFILE));
    const error = await throttleMail(deps, ctx, { purpose: 'confirm', to, userId });
    if (error) {
      const wayBack = { href: deps.url(PROFILE), label: phrase('mail.address.back') };
      throw new Refusal(429, 'temporarily_unavailable', error, { title: phrase('core.tooMany.title'), wayBack });
    }
    await sendLink(ctx, { kind: 'verification', to, userId });
    redirectWithNotice(deps, ctx, PROFILE, 'mail.address.verificationSent');
  }

  async function changeAddress(ctx: Context): Promise<void> {
    const { user } = signInOf(ctx);
    if (!(await optionsOf(deps, user)).mayChange) return seeOther(ctx, deps.url(PROFILE));
    const title = phrase(user.email ? 'mail.change.title' : 'mail.change.addTitle');
    const show = (data: object, status?: number): void =>
      renderAccountPage(deps, ctx, 'mail/change', { section: PROFILE, title, current: user.email, ...data }, status);
    if (ctx.method !== 'POST') return show({});

    const form = await readParams(ctx);
    const email = form.get('email')?.trim() ?? '';
    if (!checkCsrfToken(deps.web, ctx, form)) return show({ email, alert: STALE_FORM }, 403);
    if (!isPlainAddress(email)) return show({ email, error: phrase('mail.email.invalid') }, 400);
    if (isSameAddress(email, user.email)) return show({ email, error: phrase('mail.change.same') }, 400);
    const alert = await throttleMail(deps, ctx, { purpose: 'confirm', to: email, userId: user.id });
    if (alert) return show({ email, alert }, 429);
    // Only the page behind the link says whether the address is taken, so only the mailbox's owner learns it.
    await sendLink(ctx, { kind: 'newAddress', to: email, userId: user.id });
    redirectWithNotice(deps, ctx, PROFILE, 'mail.change.sent');
  }

  const change = { name: 'mail.changeAddress', path: '/email', fresh: true };
  return [
    accountRoute(deps, { name: 'mail.verifyAddress', methods: ['POST'], path: '/email/verify' }, verifyAddress),
    accountRoute(deps, { ...change, methods: ['GET', 'POST'] }, changeAddress),
  ];
}

const NAME = 'mail.confirmAddress';

/**
 * The page behind a verification link needs the account's session as well as the link. Otherwise a mistyped address
 * would hand the account to a stranger, and a careless click would verify an address for someone else's account.
 */
export function confirmAddressRoute(deps: MailDeps): Route {
  const show = linkPages(deps);

  async function confirmAddress(ctx: Context): Promise<void> {
    const { user } = signInOf(ctx);
    const link = await linkOf(deps, ctx, NAME);
    const profileUrl = deps.url(PROFILE);
    const showExpired = (): void => show(ctx, 'expired', 'expired', { againUrl: profileUrl }, 410);
    function showStop(name: string, href: string, status: number): void {
      const page = { lead: phrase(`mail.${name}.lead`), href, label: phrase(`mail.${name}.action`) };
      show(ctx, 'stop', name, page, status);
    }

    if (!link?.isUsable) return showExpired();
    if (link.userId !== user.id)
      return showStop('otherAccount', deps.url('sign-in.login', returnToThisPage(deps, ctx)), 403);
    const isChange = link.kind === 'newAddress';
    if (!isChange && !isSameAddress(link.to, user.email)) return showExpired();
    if (ctx.method !== 'POST') {
      const action = deps.url(NAME, { token: link.token });
      return show(ctx, 'confirm', 'confirm', { email: link.to, isChange, action, csrf: deps.csrfToken(ctx) });
    }

    await deps.readForm(ctx);
    try {
      if (!(await store(deps, ctx, link, user))) return showExpired();
    } catch (error) {
      if (error instanceof Refusal && error.code === 'conflict') return showStop('taken', profileUrl, 409);
      throw error;
    }
    redirectWithNotice(deps, ctx, PROFILE, isChange ? 'mail.confirm.changed' : 'mail.confirm.verified');
  }

  return accountRoute(deps, { name: NAME, methods: ['GET', 'POST'], path: '/email/confirm' }, confirmAddress);
}

function store(deps: MailDeps, ctx: Context, link: FoundLink, user: User): Promise<boolean> {
  return changeAccount(deps, ctx, async (transaction, announce) => {
    if (!(await useLink(transaction, link))) return false;
    await editUser(transaction, user.id, (old) => ({ ...old, email: link.to, emailVerified: true }));
    if (link.kind === 'newAddress') await markEmailChanged(transaction, user.id);
    await announce(link.kind === 'newAddress' ? 'email_changed' : 'email_verified');
    if (link.kind === 'newAddress' && user.email) {
      // The old address is told even if it was not verified, since until now it could reset the password.
      const message = { to: user.email, language: deps.translator(ctx).locale, at: Date.now() };
      await queueMail(transaction, deps.web.keyring, { ...message, notice: 'email_changed' });
    }
    return true;
  });
}
