// The page behind the link that proves an address. It takes the account's session too: with the link alone, a slip of
// the finger would hand the account to a stranger, and a careless click would lend an address to someone else's.

import type { Context } from 'koa';
import { editUser, noteOwnAddress } from '../../core/users/editing.js';
import type { User } from '../../core/users/user.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { accountRoute, backTo, changeAccount } from '../account/index.js';
import { returnToThisPage, signInOf } from '../login/index.js';
import { isSame } from './address.js';
import type { MailDeps } from './index.js';
import { type FoundLink, useLink } from './links.js';
import { queueMail } from './message.js';
import { keepOutOfReferer, linkOf } from './open-link.js';

const NAME = 'mail.confirmAddress';

export function confirmAddressRoute(deps: MailDeps): Route {
  function show(ctx: Context, view: string, title: string, data: object, status?: number): void {
    deps.render(ctx, `mail/${view}`, { title: phrase(`mail.${title}.title`), ...data }, status);
    keepOutOfReferer(ctx);
  }

  async function confirmAddress(ctx: Context): Promise<void> {
    const { user } = signInOf(ctx);
    const link = await linkOf(deps, ctx, NAME);
    const profileUrl = deps.url('account.profile');
    const showExpired = (): void => show(ctx, 'expired', 'expired', { againUrl: profileUrl }, 410);
    const showStop = (name: string, href: string, status: number): void =>
      show(
        ctx,
        'stop',
        name,
        { lead: phrase(`mail.${name}.lead`), href, label: phrase(`mail.${name}.action`) },
        status,
      );

    if (!link?.isUsable) return showExpired();
    if (link.userId !== user.id)
      return showStop('otherAccount', deps.url('sign-in.login', returnToThisPage(deps, ctx)), 403);
    const isChange = link.kind === 'newAddress';
    if (!isChange && !isSame(link.to, user.email)) return showExpired();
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
    backTo(deps, ctx, 'account.profile', isChange ? 'mail.confirm.changed' : 'mail.confirm.verified');
  }

  return accountRoute(deps, { name: NAME, methods: ['GET', 'POST'], path: '/email/confirm' }, confirmAddress);
}

function store(deps: MailDeps, ctx: Context, link: FoundLink, user: User): Promise<boolean> {
  return changeAccount(deps, ctx, async (transaction, announce) => {
    if (!(await useLink(transaction, link))) return false;
    await editUser(transaction, user.id, (old) => ({ ...old, email: link.to, emailVerified: true }));
    if (link.kind === 'newAddress') await noteOwnAddress(transaction, user.id);
    await announce(link.kind === 'newAddress' ? 'email_changed' : 'email_verified');
    if (link.kind === 'newAddress' && user.email) {
      // Verified or not, since until now that address could reset the password.
      const letter = { to: user.email, language: deps.translator(ctx).locale, at: Date.now() };
      await queueMail(transaction, deps.web.keyring, { ...letter, notice: 'email_changed' });
    }
    return true;
  });
}
