// Each change leaves rows behind, and may send a mail. So a user can make only so many, whichever module's they are.
import type { Context } from 'koa';
import type { Services } from '../../modules/services.js';
import { Refusal, tryAgainIn } from '../../platform/http/refusal.js';
import { takeAttempt } from '../../platform/http/shared-throttle.js';
import { phrase, type Text } from '../../platform/i18n/phrase.js';
import { signInOf } from '../login/dispatcher.js';

/** Returns the complaint about one too many. */
export async function countChange(
  { web, database, settings: { throttle } }: Services,
  ctx: Context,
): Promise<Text | undefined> {
  const key = web.keyring.sign('throttle', JSON.stringify(['changes', signInOf(ctx).user.id]));
  const wait = await takeAttempt(database, [{ key, limit: throttle.accountChanges }], throttle.window);
  if (wait === 0) return undefined;
  ctx.set('Retry-After', String(wait));
  return tryAgainIn(phrase('account.tooMany'), wait);
}

/** For a change to the ways of signing in. One too many gets an error page. */
export async function limitChange(services: Services, ctx: Context): Promise<void> {
  const complaint = await countChange(services, ctx);
  if (!complaint) return;
  const wayBack = { href: services.url('account.security'), label: phrase('account.security.title') };
  throw new Refusal(429, 'temporarily_unavailable', complaint, { title: phrase('core.tooMany.title'), wayBack });
}
