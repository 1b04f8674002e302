import type { FailedSignIn } from '../../core/users/account-rules.js';
import { tryAgainIn } from '../../platform/http/refusal.js';
import { phrase, type Text } from '../../platform/i18n/phrase.js';

/** A hook's reason is in the app's own words. */
export function describeFailure({ failure, message, retryAfter = 0 }: FailedSignIn): Text {
  if (failure === 'refused') return message;
  const reason = phrase(`sign-in.failure.${failure}`);
  return failure === 'banned' ? tryAgainIn(reason, retryAfter) : reason;
}
