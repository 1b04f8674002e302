// The last link of the chain. It checks what the app decided, and answers the client.

import type { Context, Middleware } from 'koa';
import { callerOf } from '../caller/binding.js';
import { OFFLINE_ACCESS } from '../config/identity-scopes.js';
import { browserId } from '../http/browser.js';
import { answerFailure } from '../http/failures.js';
import { SECOND_FACTOR_MISSING } from '../tokens/admission.js';
import { answer, answerUnseen, type Outcome } from './answer.js';
import type { ChainNeeds } from './needs.js';
import { RIGHT_ORDER } from './order.js';
import { needsFreshConsent, needsLogin, type Passage, passages, signInsInUse } from './passage.js';
import { noLongerPending } from './resume.js';

export function authorizationHandler(needs: ChainNeeds): Middleware {
  return async function authorizationHandler(ctx): Promise<void> {
    const passage = passages.get(ctx);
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
    await answerDecision(needs, ctx, passage);
  };
}

/** Ends the request. Without a user and an approval, the client is told that it was denied. */
export async function answerDecision(needs: ChainNeeds, ctx: Context, passage: Passage): Promise<void> {
  passage.reachedHandler = true;
  try {
    if (passage.resumed && !(await needs.pending.finish(passage.id))) throw await noLongerPending(needs, ctx);
    await answer(needs, ctx, passage.valid, await outcomeOf(needs, ctx, passage));
  } catch (error) {
    answerFailure(needs.web, ctx, 'person', error);
  }
}

/** With `prompt=none` no page may be shown, whatever the app answered (OpenID Connect Core §3.1.2.1). */
export async function refuseSilentRequest(needs: ChainNeeds, ctx: Context, passage: Passage): Promise<void> {
  const { user, valid } = passage;
  const refusal =
    user && !needsLogin(passage, user.authTime)
      ? await needs.authorizer.refuse(valid, 'consent_required', 'the user has not agreed to this request')
      : await needs.authorizer.refuse(valid, 'login_required', 'the user has to sign in');
  ctx.remove('Location');
  answerUnseen(needs, ctx, refusal);
}

async function outcomeOf({ tokens, web }: ChainNeeds, ctx: Context, passage: Passage): Promise<Outcome> {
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
    caller: passage.valid.caller ?? callerOf(ctx),
  });
  // RFC 9470 §5
  if (grant === SECOND_FACTOR_MISSING) return { error: 'unmet_authentication_requirements', description: grant };
  return typeof grant === 'string'
    ? { error: 'access_denied', description: grant }
    : { grant, signedIn: { authTime, amr } };
}
