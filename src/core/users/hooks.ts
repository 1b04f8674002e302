import { describeError, type Logger } from '../../platform/log/logger.js';
import type { User } from './user.js';

/** A user who gave the right password, and passed the account rules. */
interface SignInContext {
  type: 'signIn';
  user: User;
  address: string;
}

/** An access token that is about to be issued. A client that acts for itself has no user. */
export interface TokenContext {
  type: 'token';
  grantType: string;
  clientId: string;
  user?: User;
  scopes: readonly string[];
  resource: string;
}

/** An API key that an API is asking about. */
interface ApiKeyContext {
  type: 'apiKey';
  user: User;
  scopes: readonly string[];
  resource: string;
}

export type Eventually<Value> = Value | Promise<Value>;

export interface Hooks {
  /** Return a reason to refuse, which the user or the client is shown. A hook that throws refuses too. */
  refuse?(context: SignInContext | TokenContext | ApiKeyContext): Eventually<string | undefined | null | false>;
  /** More claims for an access token. It cannot replace a registered claim, or one that Grantry has set. */
  claims?(context: TokenContext): Eventually<Record<string, unknown> | undefined>;
}

const NO_REASON = 'This is not allowed at the moment.';

/** Why the app refuses; undefined if it does not. */
export async function askToRefuse(
  hooks: Hooks,
  log: Logger,
  context: SignInContext | TokenContext | ApiKeyContext,
): Promise<string | undefined> {
  try {
    const reason = hooks.refuse && (await hooks.refuse(structuredClone(context)));
    if (reason === undefined || reason === null || reason === false) return undefined;
    return (typeof reason === 'string' && reason.slice(0, 500)) || NO_REASON;
  } catch (error) {
    // What it threw may hold anything, so only the log gets it.
    log.error(describeError(error), 'the refuse hook failed, which counts as a refusal');
    return NO_REASON;
  }
}
