import type { Context } from 'koa';
import { endSessions } from '../../core/sessions/end-sessions.js';
import { setPasswordHash } from '../../core/users/editing.js';
import { SHORTEST } from '../../core/users/password-rules.js';
import { identityOf } from '../../core/users/user.js';
import type { Panel } from '../../modules/contributions.js';
import type { Services } from '../../modules/services.js';
import { hashPassword } from '../../platform/crypto/password.js';
import { addressOf } from '../../platform/http/address.js';
import { logRefusal } from '../../platform/http/failures.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { signInOf } from '../login/dispatcher.js';
import { describeFailure } from '../login/failure.js';
import { familiarBrowser } from '../login/familiar-browser.js';
import { enterSession, replaceSignIn } from '../login/signed-in.js';
import { changeAccount } from './change.js';
import { formPage, type Reply } from './form-page.js';
import { backTo } from './page.js';
import { describePasswordFault } from './password-fault.js';
import { storedUserOf } from './stored-user.js';

export function passwordPanel(services: Services): Panel {
  return { view: 'account/password-panel', order: 0, data: (ctx) => storedUserOf(services, ctx) };
}

export function passwordRoute(services: Services): Route {
  const hasPassword = async (ctx: Context): Promise<boolean> =>
    (await storedUserOf(services, ctx))?.hasPassword !== false;

  return formPage(services, {
    name: 'account.password',
    path: '/password',
    view: 'account/password',
    fresh: true,
    isFor: async (ctx) => Boolean(await storedUserOf(services, ctx)),
    async data(ctx) {
      const hasOne = await hasPassword(ctx);
      const title = phrase(hasOne ? 'account.password.change' : 'account.password.set');
      return { title, section: 'account.security', hasPassword: hasOne, shortest: SHORTEST };
    },
    async submit(ctx, form) {
      const { user } = signInOf(ctx);
      const [current, password] = [form.get('current') ?? '', form.get('password') ?? ''];
      const fault = describePasswordFault(password, user);
      if (fault) return { errors: { password: fault } };
      const refusal = (await hasPassword(ctx)) && (await refuseCurrent(services, ctx, current));
      if (refusal) return refusal;
      if (password === current) return { errors: { password: phrase('account.password.same') } };

      const hash = await hashPassword(password);
      const signIn = await changeAccount(services, ctx, async (transaction, announce) => {
        await setPasswordHash(transaction, user.id, hash);
        await endSessions(transaction, { cause: 'user_revoked', subject: user.id, except: signInOf(ctx).id });
        await announce('password_changed');
        // Whoever has a copy of this browser's cookie is signed out too.
        return replaceSignIn(services, ctx, transaction, user.id);
      });
      if (signIn) await enterSession(services, ctx, user, { signIn });
      return void backTo(services, ctx, 'account.security', 'account.password.changed');
    },
  });
}

/** Guesses count against the same limits as those at the login page. */
async function refuseCurrent({ web, signIn }: Services, ctx: Context, password: string): Promise<Reply | undefined> {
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
