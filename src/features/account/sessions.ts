// Where a user is signed in. Ending a session from here also ends all the tokens that came through it.

import { endSessions } from '../../core/sessions/end-sessions.js';
import type { SignInRecord } from '../../core/sessions/sign-ins.js';
import type { Route } from '../../platform/http/routes.js';
import { phrase } from '../../platform/i18n/phrase.js';
import { signInOf } from '../login/index.js';
import { changeAccount } from './change.js';
import { describeDevice } from './device-name.js';
import { formPage, GONE } from './form-page.js';
import type { AccountDeps } from './index.js';
import { backTo } from './page.js';

const MAX_SHOWN = 200;

export async function sessionsOf({ signIns }: AccountDeps, userId: string): Promise<SignInRecord[]> {
  return (await signIns.list({ userId, limit: MAX_SHOWN })).items;
}

export function sessionsRoute(deps: AccountDeps): Route {
  return formPage(deps, {
    name: 'account.sessions',
    path: '/sessions',
    view: 'account/sessions',
    async data(ctx) {
      const { id, user } = signInOf(ctx);
      const sessions = (await sessionsOf(deps, user.id))
        .map((session) => ({ ...session, device: describeDevice(session.userAgent), isCurrent: session.id === id }))
        .sort((a, b) => Number(b.isCurrent) - Number(a.isCurrent) || b.lastSeenAt.localeCompare(a.lastSeenAt));
      return { title: phrase('account.sessions.title'), sessions };
    },
    async submit(ctx, form) {
      const { id: current, user } = signInOf(ctx);
      const [isAll, only] = [form.has('others'), form.get('id') ?? ''];
      if (!isAll && only === current) return GONE;
      const hasEnded = await changeAccount(deps, ctx, async (transaction, announce) => {
        const which = isAll ? { except: current } : { only };
        const count = await endSessions(transaction, { cause: 'session_ended', subject: user.id, ...which });
        if (count > 0) await announce('session_ended');
        return count > 0;
      });
      if (!isAll && !hasEnded) return GONE;
      return void backTo(deps, ctx, 'account.sessions', `account.sessions.${isAll ? 'endedOthers' : 'ended'}`);
    },
  });
}
