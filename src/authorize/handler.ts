// The last link of the chain. It checks what the app decided, and answers the client.

import type { Context, Middleware } from 'koa';
import { bind, callerOf } from '../caller/binding.js';
import { answerFailure } from '../http/failures.js';
import { sendAnswer } from '../provider/answers.js';
import type { ProviderAnswer } from '../provider/call.js';
import type { ChainNeeds } from './needs.js';
import { RIGHT_ORDER } from './order.js';
import { consentQuestion, needsLogin, type Passage, passages } from './passage.js';
import type { SignedInUser } from './request.js';
import { noLongerPending } from './resume.js';

export function authorizationHandler(needs: ChainNeeds): Middleware {
  return async function authorizationHandler(ctx): Promise<void> {
    const passage = passages.get(ctx);
    if (!passage) throw new Error(`authorizationHandler() ran before validateAuthorization(). ${RIGHT_ORDER}`);
    const { user, decision, valid } = passage;
    const isDecided = decision === false || (user && decision);
    if (!isDecided && valid.prompt.includes('none')) return;
    if (!isDecided) {
      const missing = user ? 'setAuthorizationApproved()' : 'setUser()';
      throw new Error(`authorizationHandler() issued nothing, because ${missing} was not called. ${RIGHT_ORDER}`);
    }

    passage.reachedHandler = true;
    try {
      if (passage.resumed && !(await needs.pending.finish(passage.id))) throw await noLongerPending(needs, ctx);
      const answer =
        user && decision
          ? await approve(needs, ctx, passage, user, decision)
          : await needs.authorizer.refuse(valid, 'access_denied', 'the request was denied');
      sendAnswer(needs.web, ctx, answer);
    } catch (error) {
      answerFailure(needs.web, ctx, 'person', error);
    }
  };
}

/** With `prompt=none` no page may be shown, whatever the app answered (OpenID Connect Core §3.1.2.1). */
export async function refuseSilentRequest(
  { web, authorizer }: ChainNeeds,
  ctx: Context,
  passage: Passage,
): Promise<void> {
  const { user, valid } = passage;
  const answer =
    user && !needsLogin(passage, user.authTime)
      ? await authorizer.refuse(valid, 'consent_required', 'the user has not agreed to this request')
      : await authorizer.refuse(valid, 'login_required', 'the user has to sign in');
  ctx.remove('Location');
  sendAnswer(web, ctx, answer);
}

async function approve(
  { authorizer, clients, users, tokens }: ChainNeeds,
  ctx: Context,
  passage: Passage,
  { authTime, amr, ...given }: SignedInUser,
  scopes: readonly string[],
): Promise<ProviderAnswer> {
  const { valid } = passage;
  const refuse = (error: string, description: string): Promise<ProviderAnswer> =>
    authorizer.refuse(valid, error, description);

  if (needsLogin(passage, authTime)) return refuse('login_required', 'the sign-in is older than the request allows');
  if (valid.subjectHint && valid.subjectHint !== given.id) {
    return refuse('login_required', 'the user is not the one that id_token_hint names');
  }
  if (scopes.length === 0) return refuse('access_denied', 'no scope was granted');
  if (valid.scopes.includes('openid') && !scopes.includes('openid')) {
    return refuse('access_denied', 'the scope openid was not granted');
  }

  const known = await users.find(given.id);
  // Without a source of the app's, a user is what setUser was given.
  const user = known ?? (users.isBuiltIn ? given : undefined);
  if (!user || user.active === false || given.active === false) {
    return refuse('access_denied', 'the account is not active');
  }
  // An API could not tell this user's tokens from that client's own (RFC 9700 §4.15).
  if (await clients.find(user.id)) return refuse('access_denied', "the user's id is also a client's id");

  if (!valid.client.trusted) await tokens.consents.record(consentQuestion(passage, user.id), scopes);
  const resources = valid.resources.map(({ id }) => id);
  const binding = bind(callerOf(ctx), valid.client.bindTo);
  const grant = await tokens.grants.create(
    { client: valid.client, user, scopes, resources, binding },
    { keepProfile: !known },
  );
  return authorizer.approve(valid, grant, { authTime, amr });
}
