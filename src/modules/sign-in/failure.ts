import { phrase, type Text } from '../../http/phrase.js';
import { tryAgainIn } from '../../http/refusal.js';
import type { FailedSignIn } from '../../users/account-rules.js';

/** A hook's reason is in the app's own words. */
export function describeFailure({ failure, message, retryAfter = 0 }: FailedSignIn): Text {
  if (failure === 'refused') return message;
  const reason = phrase(`sign-in.failure.${failure}`);
  return failure === 'banned' ? tryAgainIn(reason, retryAfter) : reason;
}
