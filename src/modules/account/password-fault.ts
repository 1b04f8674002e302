import { brokenPasswordRule, LONGEST, type Owner, SHORTEST } from '../../config/password-rules.js';
import { type Phrase, phrase } from '../../http/phrase.js';

/** What to tell someone whose new password is unfit. Undefined if it is fit. */
export function describePasswordFault(password: string, user: Owner): Phrase | undefined {
  const rule = brokenPasswordRule(password, user);
  return rule && phrase(`account.passwordFault.${rule}`, { shortest: SHORTEST, longest: LONGEST });
}
