// The last link of the chain. It checks what the app decided, and answers the client.

import type { Context, Middleware } from 'koa';
import { choose } from '../../core/access/rules.js';
import { linkTo } from '../../core/clients/client.js';
import type { Settle } from '../../core/grants/grants.js';
import type { Authentication } from '../../core/grants/token-content.js';
import { sessionIdFor } from '../../core/sessions/session-ids.js';
import { callerOf } from '../../guard/binding.js';
import { OFFLINE_ACCESS } from '../../guard/identity-scopes.js';
import { KEPT_FOR, watchResponse } from '../../platform/forms/responses.js';
import { browserId } from '../../platform/http/browser.js';
import { answerFailure } from '../../platform/http/failures.js';
import { requestId } from '../../platform/http/request-log.js';
import { describeError } from '../../platform/log/logger.js';
import { isLoopback } from '../../platform/settings/values.js';
import { type Answer, sendAnswer, toErrorPage } from '../answers.js';
import { isImplicit } from '../grants/implicit.js';
import { assessmentOf, isAccessRefusal, placeOf, refuseAccess } from './access.js';
import { answerBackchannel, decideBackchannel, mayConclude } from './backchannel.js';
import { answerDevice } from './device.js';
import { type KeptAnswer, noLongerPending } from './pending.js';
import { repeatAnswer } from './repeat.js';
import { RIGHT_ORDER } from './request.js';
import {
  type AuthorizationTransaction,
  type ChainDeps,
  DENIALS,
  type Denial,
  needsFreshConsent,
  needsLogin,
  type Outcome,
  signInsInUse,
  transactions,
} from './transaction.js';
import type { ValidAuthorization } from './valid-request.js';

/** The denials that have another error than access_denied. */
const ERROR_CODES: Partial<Record<Denial, string>> = {
  sign_in_too_old: 'login_required',
  other_user: 'login_required',
  // RFC 9470 §5
  no_second_factor: 'unmet_authentication_requirements',
};

/** Nothing shows that a client has got an implicit grant's token, so its answer outlasts only a double click. */
const TOKEN_KEPT_FOR = 5;

const isPolled = ({ device, backchannel }: ValidAuthorization): boolean => Boolean(device ?? backchannel);

export function authorizationHandler(deps: ChainDeps): Middleware {
  return async function authorizationHandler(ctx): Promise<void> {
    const transaction = transactions.get(ctx);
    if (!transaction) throw new Error(`authorizationHandler() ran before validateAuthorization(). ${RIGHT_ORDER}`);
    const { user, decision, valid } = transaction;
    const isDecided = decision === false || (user && decision);
    // No page was shown, so an approval is the app's own and cannot stand for the user's.
    const lacksConsent = decision && needsFreshConsent(valid);
    if (valid.prompt.includes('none') && (!isDecided || lacksConsent)) return;
    if (!isDecided) {
      const missing = user ? 'setAuthorizationApproved()' : 'setUser()';
      throw new Error(`authorizationHandler() issued nothing, because ${missing} was not called. ${RIGHT_ORDER}`);
    }
    // The request stays open behind that page, so that another account can take it up. A device is told at once.
    try {
      if (valid.backchannel && !(await mayConclude(deps, transaction))) return;
      const option =
        decision &&
        !isPolled(valid) &&
        choose(await assessmentOf(deps, transaction, 'authorizationHandler'), transaction.organization);
      if (typeof option === 'string') return refuseAccess(deps, ctx, transaction, option, DENIALS.denied);
    } catch (error) {
      transaction.reachedHandler = true;
      return answerFailure(deps.web, ctx, 'person', error);
    }
    await answerDecision(deps, ctx, transaction);
  };
}

/** Ends the request. Without a user and an approval, the client is told that it was denied. */
export async function answerDecision(
  deps: ChainDeps,
  ctx: Context,
  transaction: AuthorizationTransaction,
): Promise<void> {
  transaction.reachedHandler = true;
  const { id, form, resumed, valid } = transaction;
  try {
    if (!resumed) await sendOutcome(deps, ctx, valid, await outcomeOf(deps, ctx, transaction));
    else if (await deps.pending.finish(id)) await answerAndKeep(deps, ctx, transaction);
    else if (!(await repeatAnswer(deps, ctx, id, form))) throw await noLongerPending(deps, ctx);
  } catch (error) {
    answerFailure(deps.web, ctx, 'person', error);
  }
}

async function answerAndKeep(deps: ChainDeps, ctx: Context, transaction: AuthorizationTransaction): Promise<void> {
  const { id, form, valid } = transaction;
  const answered = watchResponse(ctx);
  let answer: KeptAnswer | undefined;
  try {
    const outcome = await outcomeOf(deps, ctx, transaction);
    await sendOutcome(deps, ctx, valid, outcome);
    const response = answered();
    const grantId = typeof outcome === 'string' || isPolled(valid) ? undefined : outcome.grant.id;
    answer = response && { response, clientId: valid.client.id, grantId, form };
  } finally {
    // The answer goes out even if it cannot be kept.
    await deps.pending.keepAnswer(id, answer, isImplicit(valid.params) ? TOKEN_KEPT_FOR : KEPT_FOR).catch((error) => {
      deps.web.log.warn({ requestId: requestId(ctx), ...describeError(error) }, 'an answer could not be stored');
    });
  }
}

/** With `prompt=none` no page may be shown, whatever the app answered (OpenID Connect Core §3.1.2.1). */
export function refuseSilentRequest(deps: ChainDeps, ctx: Context, transaction: AuthorizationTransaction): void {
  const { user, valid } = transaction;
  const refusal =
    user && !needsLogin(transaction, user.authTime)
      ? deps.authorizer.refuse(valid, 'consent_required', 'the user has not agreed to this request')
      : deps.authorizer.refuse(valid, 'login_required', 'the user has to sign in');
  ctx.remove('Location');
  sendEarlyError(deps, ctx, refusal);
}

async function outcomeOf(deps: ChainDeps, ctx: Context, transaction: AuthorizationTransaction): Promise<Outcome> {
  const { tokens, web } = deps;
  const { client, resources, scopes: asked, details, subjectHint, asksForSecondFactor } = transaction.valid;
  if (!transaction.user || !transaction.decision) return 'denied';

  const { authTime, amr, ...user } = transaction.user;
  if (needsLogin(transaction, authTime)) return 'sign_in_too_old';
  if (subjectHint && subjectHint !== user.id) return 'other_user';
  // The user was asked nothing if there was nothing to grant, so a role that they have just gained must not count.
  const { refusal } = await assessmentOf(deps, transaction, 'authorizationHandler');
  if (refusal) return refusal;
  if (details.length > 0 && !transaction.hasApprovedDetails) return 'details_not_shown';
  const outlivesSession = isPolled(transaction.valid) || transaction.valid.params.has(OFFLINE_ACCESS);
  const authentication = { authTime, amr };
  const grant = await tokens.admit({
    client,
    user,
    amr,
    asksForSecondFactor,
    signIn: signInsInUse.get(ctx),
    browser: outlivesSession ? undefined : browserId(web.site, ctx, { keep: true }),
    resources,
    asked,
    granted: transaction.decision,
    details,
    organization: { named: transaction.valid.organization, chosen: transaction.organization },
    data: transaction.grantData,
    isLasting: transaction.isLasting,
    isForOnce: transaction.valid.backchannel !== undefined,
    held: transaction.held,
    settle: settleFor(deps, ctx, transaction.valid, authentication),
    caller: transaction.valid.caller ?? callerOf(ctx),
  });
  return typeof grant === 'string' ? grant : { grant, authentication };
}

/** Several tabs can approve one polled request. Its decision commits with the grant, so only the first leaves a trace. */
function settleFor(
  deps: ChainDeps,
  ctx: Context,
  { device, backchannel }: ValidAuthorization,
  authentication: Authentication,
): Settle | undefined {
  if (backchannel) return (on, grant) => decideBackchannel(deps, ctx, on, backchannel, { grant, authentication });
  if (device) return (on, grant) => deps.tokens.deviceCodes.decide(on, device.id, authentication, grant.id);
  return undefined;
}

async function sendOutcome(deps: ChainDeps, ctx: Context, valid: ValidAuthorization, outcome: Outcome): Promise<void> {
  const { web, authorizer } = deps;
  const { client, device, backchannel } = valid;
  if (backchannel) return answerBackchannel(deps, ctx, { client, backchannel }, outcome);
  if (device) return answerDevice(deps, ctx, { id: device.id, clientName: client.name }, outcome);
  if (typeof outcome === 'string') {
    const denial = isAccessRefusal(outcome) ? 'denied' : outcome;
    return sendAnswer(web, ctx, authorizer.refuse(valid, ERROR_CODES[denial] ?? 'access_denied', DENIALS[denial]));
  }
  const session = { client, subject: outcome.grant.user.id, signIn: signInsInUse.get(ctx) };
  const sid = await sessionIdFor(deps, () => browserId(web.site, ctx, { keep: true }), session);
  sendAnswer(web, ctx, await authorizer.approve(valid, { sid, ...outcome }));
}

/**
 * Sends an error that goes out before the user has seen any page. Anyone can register their own site, and would
 * then have links to this server that lead straight to it (RFC 9700 §4.11.2). So the user is shown where it leads.
 */
export function sendEarlyError({ web }: ChainDeps, ctx: Context, given: Answer): void {
  const { client, refusal, headers, redirectUri } = given;
  const target = URL.parse(redirectUri ?? '');
  const isKnown = client?.verified || (refusal?.code.endsWith('_required') && !client?.isUnused);
  // An app's own scheme is no exception, as some open a browser at any site.
  const isWeb = target?.protocol === 'https:' || target?.protocol === 'http:';
  if (!refusal || !target || (isWeb && isLoopback(target)) || isKnown) {
    sendAnswer(web, ctx, given);
    return;
  }
  throw toErrorPage(
    refusal,
    headers.location ? { href: headers.location, label: placeOf(redirectUri) } : linkTo(client),
  );
}
