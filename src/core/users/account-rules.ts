// What every way of signing in passes, once the user has proved who they are.

import type { Queryable } from '../../platform/database/database.js';
import type { Logger } from '../../platform/log/logger.js';
import type { EventBus, SignInFailure } from '../audit/events.js';
import type { RecordStatement } from '../audit/transaction.js';
import { askToRefuse, type HookLookup } from '../hooks.js';
import type { Settings } from '../settings/schema.js';
import { hasSecondFactor, isEnrolled, mustGiveSecondFactor } from './assurance.js';
import type { Credential } from './credential.js';
import type { User } from './user.js';

/** `failure` is a stable code, and `message` is fit to show. Only `banned` has `retryAfter`, in seconds. */
export interface FailedSignIn {
  user?: undefined;
  failure: SignInFailure | 'banned';
  message: string;
  retryAfter?: number;
}

export type SignInResult =
  { user: User; needsSecondFactor: boolean; credential?: Credential; failure?: undefined } | FailedSignIn;

export type AccountRules = (user: User, amr: readonly string[], address: string) => Promise<SignInResult>;

interface RuleDeps {
  settings: Settings;
  database: Queryable;
  log: Logger;
  events: EventBus;
  hooks: HookLookup;
  recordStatement: RecordStatement;
}

export function createAccountRules({
  settings,
  database,
  log,
  events,
  hooks,
  recordStatement,
}: RuleDeps): AccountRules {
  return async (user, amr, address) => {
    const fail = (code: SignInFailure, message: string): FailedSignIn => {
      events.emit('signIn.failed', { code, userId: user.id, address });
      return { failure: code, message };
    };
    if (user.active === false) {
      return fail('account_inactive', 'This account is switched off. Ask an administrator to switch it on.');
    }
    if (settings.requireRole && !user.roles?.length) {
      return fail('no_role', 'This account has no role yet. Ask an administrator to give it one.');
    }
    const reason = await askToRefuse(hooks, log, { type: 'signIn', user, address });
    if (reason) return fail('refused', reason);

    const needsSecondFactor =
      !hasSecondFactor(amr) && (mustGiveSecondFactor(settings, user) || (await isEnrolled(database, user.id)));
    if (!needsSecondFactor) await recordStatement('signIn.succeeded', { userId: user.id, address, amr });
    return { user, needsSecondFactor };
  };
}
