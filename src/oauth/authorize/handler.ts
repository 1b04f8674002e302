// The last link of the chain. It checks what the app decided, and answers the client.

import type { Context, Middleware } from 'koa';
import { SECOND_FACTOR_MISSING } from '../../core/grants/admission.js';
import { callerOf } from '../../guard/binding.js';
import { OFFLINE_ACCESS } from '../../guard/identity-scopes.js';
import { browserId } from '../../platform/http/browser.js';
import { answerFailure } from '../../platform/http/failures.js';
import { answer, answerUnseen, type Outcome } from './answer.js';
import type { ChainDeps } from './deps.js';
import { RIGHT_ORDER } from './order.js';
import { noLongerPending } from './resume.js';
import {
  type AuthorizationTransaction,
  needsFreshConsent,
  needsLogin,
  signInsInUse,
  transactions,
} from './transaction.js';

export function authorizationHandler(deps: ChainDeps): Middleware {
  return async function authorizationHandler(ctx): Promise<void> {
    const passage = transactions.get(ctx);
    if (!passage) throw new Error(`authorizationHandler() ran before validateAuthorization(). ${RIGHT_ORDER}`);
    const { user, decision, valid } = passage;
    const isDecided = decision === false || (user && decision);
    // No page was shown, so an approval is the app's own and cannot stand for the user's.
    const lacksConsent = decision && needsFreshConsent(valid);
    if (valid.prompt.includes('none') && (!isDecided || lacksConsent)) return;
    if (!isDecided) {
      const missing = user ? 'setAuthorizationApproved()' : 'setUser()';
      throw new Error(`authorizationHandler() issued nothing, because ${missing} was not called. ${RIGHT_ORDER}`);
    }
    await answerDecision(deps, ctx, passage);
  };
}

/** Ends the request. Without a user and an approval, the client is told that it was denied. */
export async function answerDecision(deps: ChainDeps, ctx: Context, passage: AuthorizationTransaction): Promise<void> {
  passage.reachedHandler = true;
  try {
    if (passage.resumed && !(await deps.pending.finish(passage.id))) throw await noLongerPending(deps, ctx);
    await answer(deps, ctx, passage.valid, await outcomeOf(deps, ctx, passage));
  } catch (error) {
    answerFailure(deps.web, ctx, 'person', error);
  }
}

/** With `prompt=none` no page may be shown, whatever the app answered (OpenID Connect Core §3.1.2.1). */
export async function refuseSilentRequest(
  deps: ChainDeps,
  ctx: Context,
  passage: AuthorizationTransaction,
): Promise<void> {
  const { user, valid } = passage;
  const refusal =
    user && !needsLogin(passage, user.authTime)
      ? await deps.authorizer.refuse(valid, 'consent_required', 'the user has not agreed to this request')
      : await deps.authorizer.refuse(valid, 'login_required', 'the user has to sign in');
  ctx.remove('Location');
  answerUnseen(deps, ctx, refusal);
}

async function outcomeOf(
  { tokens, web }: ChainDeps,
  ctx: Context,
  passage: AuthorizationTransaction,
): Promise<Outcome> {
  const { client, resources, scopes: asked, subjectHint, asksForSecondFactor } = passage.valid;
  if (!passage.user || !passage.decision) return { error: 'access_denied', description: 'the request was denied' };

  const { authTime, amr, ...user } = passage.user;
  if (needsLogin(passage, authTime))
    return { error: 'login_required', description: 'the sign-in is older than the request allows' };
  if (subjectHint && subjectHint !== user.id) {
    return { error: 'login_required', description: 'the user is not the one that id_token_hint names' };
  }
  const outlivesSession = passage.valid.device || passage.valid.params.has(OFFLINE_ACCESS);
  const grant = await tokens.admit({
    client,
    user,
    amr,
    asksForSecondFactor,
    signIn: signInsInUse.get(ctx),
    browser: outlivesSession ? undefined : browserId(web.site, ctx, { keep: true }),
    resources,
    asked,
    granted: passage.decision,
    isLasting: passage.isLasting,
    caller: passage.valid.caller ?? callerOf(ctx),
  });
  // RFC 9470 §5
  if (grant === SECOND_FACTOR_MISSING) return { error: 'unmet_authentication_requirements', description: grant };
  return typeof grant === 'string'
    ? { error: 'access_denied', description: grant }
    : { grant, signedIn: { authTime, amr } };
}
