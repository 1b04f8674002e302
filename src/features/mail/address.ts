// A user's own address: the panel on the profile, and asking to verify or to change it.

import type { Context } from 'koa';
import { findStoredUser } from '../../core/users/editing.js';
import { identityKey, type User } from '../../core/users/user.js';
import type { Panel } from '../../modules/module.js';
import { hasValidCsrfToken, STALE_FORM } from '../../platform/http/csrf.js';
import { readParams } from '../../platform/http/params.js';
import { seeOther } from '../../platform/http/redirect.js';
import { Refusal } from '../../platform/http/refusal.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { accountRoute, backTo, renderAccountPage } from '../account/index.js';
import { signInOf } from '../login/index.js';
import type { MailDeps } from './index.js';
import { sendOwnLink, throttleMail } from './send-link.js';
import { hasMail, isPlainAddress } from './settings.js';

const PROFILE = 'account.profile';

export const isSame = (a = '', b = ''): boolean => identityKey(a) === identityKey(b);

async function optionsOf(
  { settings, users, database }: MailDeps,
  user: User,
): Promise<{ mayVerify: boolean; mayChange: boolean }> {
  const isOurs = hasMail(settings) && users.usesStore && (await findStoredUser(database, user.id)) !== undefined;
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
      return { ...options, email: user.email, isVerified: user.emailVerified, csrf: deps.csrfToken(ctx) };
    },
  };
}

export function addressRoutes(deps: MailDeps): Route[] {
  async function verifyAddress(ctx: Context): Promise<void> {
    await deps.readForm(ctx);
    const { user } = signInOf(ctx);
    const { id: userId, email: to } = user;
    if (!to || !(await optionsOf(deps, user)).mayVerify) return seeOther(ctx, deps.url(PROFILE));
    const complaint = await throttleMail(deps, ctx, { purpose: 'confirm', to, userId });
    if (complaint) {
      const wayBack = { href: deps.url(PROFILE), label: phrase('mail.address.back') };
      throw new Refusal(429, 'temporarily_unavailable', complaint, { title: phrase('core.tooMany.title'), wayBack });
    }
    await sendOwnLink(deps, ctx, { kind: 'verification', to, userId });
    backTo(deps, ctx, PROFILE, 'mail.address.verificationSent');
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
    if (!hasValidCsrfToken(deps.web, ctx, form)) return show({ email, alert: STALE_FORM }, 403);
    if (!isPlainAddress(email)) return show({ email, error: phrase('mail.email.invalid') }, 400);
    if (isSame(email, user.email)) return show({ email, error: phrase('mail.change.same') }, 400);
    const alert = await throttleMail(deps, ctx, { purpose: 'confirm', to: email, userId: user.id });
    if (alert) return show({ email, alert }, 429);
    // Whether the address is taken is only told behind the link, to the one who reads that mailbox.
    await sendOwnLink(deps, ctx, { kind: 'newAddress', to: email, userId: user.id });
    backTo(deps, ctx, PROFILE, 'mail.change.sent');
  }

  return [
    accountRoute(deps, { name: 'mail.verifyAddress', methods: ['POST'], path: '/email/verify' }, verifyAddress),
    accountRoute(
      deps,
      { name: 'mail.changeAddress', methods: ['GET', 'POST'], path: '/email', fresh: true },
      changeAddress,
    ),
  ];
}
