// Where a user is signed in. Unlike a logout, ending a session from here also ends the tokens that came through it.
import type { Context } from 'koa';
import { phrase } from '../../http/phrase.js';
import type { Route } from '../../http/routes.js';
import type { SignInRecord } from '../../users/sign-ins.js';
import type { Services } from '../services.js';
import { signInOf } from '../sign-in/dispatcher.js';
import { describeDevice } from './device-name.js';
import { formPage, GONE } from './form-page.js';
import { announce, backTo } from './page.js';

const MOST_SHOWN = 200;

export async function sessionsOf({ signIns }: Services, userId: string): Promise<SignInRecord[]> {
  return (await signIns.list({ userId, limit: MOST_SHOWN })).items;
}

export function sessionsRoute(services: Services): Route {
  return formPage(services, {
    name: 'account.sessions',
    path: '/sessions',
    view: 'account/sessions',
    async data(ctx) {
      const { id, user } = signInOf(ctx);
      const sessions = (await sessionsOf(services, user.id))
        .map((session) => ({ ...session, device: describeDevice(session.userAgent), isCurrent: session.id === id }))
        .sort((a, b) => Number(b.isCurrent) - Number(a.isCurrent) || b.lastSeenAt.localeCompare(a.lastSeenAt));
      return { title: phrase('account.sessions.title'), sessions };
    },
    async submit(ctx, form) {
      const isAll = form.has('others');
      const count = await (isAll ? endOtherSessions(services, ctx) : endSession(services, ctx, form.get('id') ?? ''));
      if (count > 0) announce(services, ctx, signInOf(ctx).user.id, 'session_ended');
      else if (!isAll) return GONE;
      return void backTo(services, ctx, 'account.sessions', `account.sessions.${isAll ? 'endedOthers' : 'ended'}`);
    },
  });
}

async function endSession(services: Services, ctx: Context, id: string): Promise<number> {
  const { id: current, user } = signInOf(ctx);
  const ended = id !== current && (await services.signIns.end(id, user.id));
  return endTokens(services, user.id, ended ? [{ ...ended, id }] : []);
}

/** Returns how many there were. */
export async function endOtherSessions(services: Services, ctx: Context): Promise<number> {
  const { id, user } = signInOf(ctx);
  return endTokens(services, user.id, await services.signIns.endAll(user.id, id));
}

async function endTokens(
  { grants, notifyLogout }: Services,
  subject: string,
  ended: { id: string; browserDigest: string }[],
): Promise<number> {
  await grants.revokeOfSignIns(
    subject,
    ended.map(({ id }) => id),
  );
  await Promise.all(ended.map(({ browserDigest }) => notifyLogout({ subject, browserDigest })));
  return ended.length;
}
