import type { Context } from 'koa';
import { endSessions } from '../../core/sessions/end-sessions.js';
import { setPasswordHash } from '../../core/users/editing.js';
import {
  brokenPasswordRule,
  MAX_PASSWORD_LENGTH,
  MIN_PASSWORD_LENGTH,
  type Owner,
} from '../../core/users/password-rules.js';
import { identityOf } from '../../core/users/user.js';
import type { Panel } from '../../modules/module.js';
import { hashPassword } from '../../platform/crypto/password.js';
import { addressOf } from '../../platform/http/address.js';
import { logRefusal } from '../../platform/http/failures.js';
import type { Route } from '../../platform/http/routes.js';
import { type Phrase, phrase } from '../../platform/i18n/phrase.js';
import { describeFailure, enterSession, familiarBrowser, replaceSignIn, signInOf } from '../login/index.js';
import { changeAccount } from './change.js';
import { formPage, type Reply } from './form-page.js';
import type { AccountDeps } from './index.js';
import { redirectWithNotice, storedUserOf } from './page.js';

/** Returns the message for a new password that breaks a rule, or undefined if it is acceptable. */
export function describePasswordFault(password: string, user: Owner): Phrase | undefined {
  const rule = brokenPasswordRule(password, user);
  return (
    rule && phrase(`account.passwordFault.${rule}`, { shortest: MIN_PASSWORD_LENGTH, longest: MAX_PASSWORD_LENGTH })
  );
}

export function passwordPanel(deps: AccountDeps): Panel {
  return { page: 'security', view: 'account/password-panel', order: 0, data: (ctx) => storedUserOf(deps, ctx) };
}

export function passwordRoute(deps: AccountDeps): Route {
  const hasPassword = async (ctx: Context): Promise<boolean> => (await storedUserOf(deps, ctx))?.hasPassword !== false;

  return formPage(deps, {
    name: 'account.password',
    path: '/password',
    view: 'account/password',
    fresh: true,
    isFor: async (ctx) => Boolean(await storedUserOf(deps, ctx)),
    async data(ctx) {
      const hasOne = await hasPassword(ctx);
      const title = phrase(hasOne ? 'account.password.change' : 'account.password.set');
      return { title, section: 'account.security', hasPassword: hasOne, shortest: MIN_PASSWORD_LENGTH };
    },
    async submit(ctx, form) {
      const { user } = signInOf(ctx);
      const [current, password] = [form.get('current') ?? '', form.get('password') ?? ''];
      const fault = describePasswordFault(password, user);
      if (fault) return { errors: { password: fault } };
      const refusal = (await hasPassword(ctx)) && (await refuseCurrent(deps, ctx, current));
      if (refusal) return refusal;
      if (password === current) return { errors: { password: phrase('account.password.same') } };

      const hash = await hashPassword(password);
      const signIn = await changeAccount(deps, ctx, async (transaction, announce) => {
        await setPasswordHash(transaction, user.id, hash);
        await endSessions(transaction, { cause: 'user_revoked', subject: user.id, except: signInOf(ctx).id });
        await announce('password_changed');
        // Whoever has a copy of this browser's cookie is signed out too.
        return replaceSignIn(deps, ctx, transaction, user.id);
      });
      if (signIn) await enterSession(deps, ctx, user, { signIn });
      return redirectWithNotice(deps, ctx, 'account.security', 'account.password.changed');
    },
  });
}

/** Checks the current password. Wrong attempts count against the same limits as those on the login page. */
async function refuseCurrent({ web, signIn }: AccountDeps, ctx: Context, password: string): Promise<Reply | undefined> {
  if (!password) return { errors: { current: phrase('account.password.currentMissing') } };
  const { user } = signInOf(ctx);
  const identity = identityOf(user);
  const result = await signIn({
    identity,
    password,
    address: addressOf(ctx),
    familiarBrowser: familiarBrowser(web, ctx, identity),
    isConfirmation: true,
  });
  if (result.user?.id === user.id) return undefined;
  logRefusal(web, ctx, result.failure ?? 'wrong_credentials', 'the current password was not confirmed');
  if (result.failure !== 'banned') return { errors: { current: phrase('account.password.currentWrong') } };
  ctx.set('Retry-After', String(result.retryAfter));
  return { status: 429, errors: { form: describeFailure(result) } };
}
