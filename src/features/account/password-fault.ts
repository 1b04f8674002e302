import { brokenPasswordRule, LONGEST, type Owner, SHORTEST } from '../../core/users/password-rules.js';
import { type Phrase, phrase } from '../../platform/i18n/phrase.js';

/** What to tell someone whose new password is unfit. Undefined if it is fit. */
export function describePasswordFault(password: string, user: Owner): Phrase | undefined {
  const rule = brokenPasswordRule(password, user);
  return rule && phrase(`account.passwordFault.${rule}`, { shortest: SHORTEST, longest: LONGEST });
}
